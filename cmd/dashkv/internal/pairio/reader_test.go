package pairio

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

func TestTablesAsPeopleSaveThem(t *testing.T) {
	const clean = "id,name,city\n007,Zoë,\"two\nlines\"\n12345678901234567890,\"Hopper \"\"G\"\"\",5\" disk\n"
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	rowEnds := func(end string) string { return swap("two\n", "two\n", "\n", end) }
	for name, input := range map[string]string{
		"clean":            clean,
		"mark":             "\uFEFF" + clean,
		"UTF-16 with tabs": inUTF16("\uFEFF"+swap(",", "\t", "\n", "\r\n"), false),
		"CRLF":             swap("\n", "\r\n"),
		"CR":               swap("\n", "\r"),
		"no last newline":  strings.TrimSuffix(clean, "\n"),
		"semicolons":       swap(",", ";"),
		"bars":             swap(",", "|"),
		"sep line":         "sep=:\n" + swap(",", ":"),
		"empty rows":       "\n" + rowEnds("\n,,\n  \n"),
		"empty column":     rowEnds(",\n"),
		"spaces":           swap(",", " , "),
		"title":            "Users, 2024\n" + swap(",", ";"),
		"padded title":     "Users,,\n,,\n" + clean,
		"title names id":   "Sorted by,id\n" + clean,
		"joined":           swap("\n123", "\n\uFEFFid,name,city\n123"),
	} {
		for field, want := range map[string]string{
			"CITY": "007=two\nlines;12345678901234567890=5\" disk;",
			"": `007={"id":"007","name":"Zoë","city":"two\nlines"};` +
				`12345678901234567890={"id":"12345678901234567890","name":"Hopper \"G\"","city":"5\" disk"};`,
		} {
			got, err := readAll(input, ReadOptions{Name: "a.CSV", KeyField: "Id", ValueField: field, Strict: true})
			if got != want || err != nil {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestWhatIsReadAndWhatIsSaid(t *testing.T) {
	table := ReadOptions{Format: CSV}
	byID := ReadOptions{Format: CSV, KeyField: "id", ValueField: "v"}
	records := ReadOptions{Name: "a.json", KeyField: "id"}
	for _, c := range []struct {
		input          string
		options        ReadOptions
		pairs, warning string
	}{
		// Whether two columns have a header.
		{"user:1\tAda\nuser:2\t{\"a\":1,\"b\":2}\n", ReadOptions{Name: "a.tsv"}, `user:1=Ada;user:2={"a":1,"b":2};`, ""},
		{"a,1\nb,2\n", table, "a=1;b=2;", ""},
		{"k1,\nk2,\n", table, "k1=;k2=;", ""},
		{"Value,KEY\n1,a\n", table, "a=1;", ""},
		{"user_id,email\nada,a@b\n", table, "ada=a@b;", ""},
		{"id,city\n1,Rome\n", table, "1=Rome;", ""},
		{",id,name\n,1,Ada\n", table, "1=Ada;", ""},
		{"fruit,stock\nfig,3\n", table, "fig=3;", `line 1, "fruit,stock", for a header`},
		{"player,score1\nada,3\n", table, "player=score1;ada=3;", "for a pair"},
		{"Sales 2024,Q1\nid,name\n1,fig\n", table, "Sales 2024=Q1;id=name;1=fig;", "for a pair"},
		{"name,id\nAda,1\n", table, "Ada=1;", `"name", for the key, and not "id"`},
		{"fig,green\nplum,blue\n", table, "fig=green;plum=blue;", `line 1, "fig,green", for a pair`},
		{"fig,green\nplum,blue\n", ReadOptions{Format: CSV, Header: HasHeader}, "plum=blue;", ""},
		{"key,value\n", ReadOptions{Format: CSV, Header: NoHeader}, "key=value;", ""},
		{"a,b,c\n", ReadOptions{Format: CSV, Header: NoHeader, KeyField: "3", ValueField: "1"}, "c=a;", ""},
		{"n,id\nAda,1\n", ReadOptions{Format: CSV, ValueField: "n"}, "1=Ada;", ""},
		{"Stock,\nid,name\n1,fig\n", table, "1=fig;", "for a title"},
		{"Made by,Ada\n\nid,name\n1,fig\n", table, "1=fig;", "for a title"},
		{"Stock\n1,fig\n", table, "1=fig;", "for a title"},
		{"Report 2024,\nword,meaning\nhaus,house\n", table, "Report 2024=;word=meaning;haus=house;", "for a pair"},
		{"2024-05-01,\nword,meaning\nhaus,house\n", table, "2024-05-01=;word=meaning;haus=house;", "for a pair"},
		{"Report 2024,\nword,meaning\nhaus,house\n", ReadOptions{Format: CSV, Header: HasHeader}, "haus=house;", "for a title"},
		{"ISO 3166,Population 2020\nDE,83\nFR,67\n", table, "ISO 3166=Population 2020;DE=83;FR=67;", "for a pair"},
		{"md5,size\nab12,100\ncd34,7\n", table, "md5=size;ab12=100;cd34=7;", "for a pair"},
		{"a,1\nkey,value\n", table, "a=1;key=value;", ""},
		// What spreadsheets do.
		{"id;price\n1;1,5\n", table, "1=1,5;", ""},
		{"a;1,5\n", ReadOptions{Format: CSV, Delimiter: ';'}, "a=1,5;", ""},
		{"id,v\n1.23457E+15,a\n", byID, "1.23457E+15=a;", "on line 2 looks like a long number"},
		{"id,v\n1,2\nTotal,2\n", byID, "1=2;Total=2;", "line 3, the last, looks like a row of totals"},
		{"id,v\n1,2\n\nExported 2024-05-01,\n", byID, "1=2;Exported 2024-05-01=;", "line 4, the last, looks like a note"},
		{"id,v\n1,2\n,\n2,\n3,4\n", byID, "1=2;2=;3=4;", ""},
		{"id,v\n1,'=2\n2,'tis\n", byID, "1==2;2='tis;", "apostrophe"},
		{"id,v\n1, a \n2,\" b \"\n", byID, "1=a;2= b ;", "dropped the spaces"},
		{"id,name\n1,Zo\xEB\n", ReadOptions{Format: CSV, Encoding: "cp1252"}, "1=Zoë;", ""},
		{"id,name\n1,\x95\x5C\n", ReadOptions{Format: CSV, Encoding: "CP932"}, "1=表;", ""},
		{"\uFEFFid,name\n1,ë\n", ReadOptions{Format: CSV, Encoding: "cp437"}, "1=ë;", ""},
		// Records.
		{"[\n {\"ID\": 12345678901234567890, \"n\": [1.50, {\"}\": \"\\\"\"}]},\n]", records, `12345678901234567890={"ID":12345678901234567890,"n":[1.50,{"}":"\""}]};`, ""},
		{`{"u":{"id":"007"},"v":"é\n"}{"u":{"id":1e3},"v":null}`, ReadOptions{Format: JSON, KeyField: "u.id", ValueField: "v"}, "007=é\n;1e3=null;", ""},
		{`[{"key":"a","value":"b ==> c"}]`, ReadOptions{Name: "a.json"}, "a=b ==> c;", ""},
		// Dumps, whole or not.
		{"a,b ==> 1\nKeys in range: 1\n", ReadOptions{Name: "a.csv"}, "a,b=1;", ""},
		{"a ==> 1\nKeys in range: 1\nb ==> 2\nKeys in range: 1", ReadOptions{}, "a=1;b=2;", ""},
		{"Keys in range: 0\n", ReadOptions{Name: "a.json"}, "", ""},
		{"a ==> 1\n", ReadOptions{Typed: true}, "a=1;", ""},
		{"a ==> 1\n", ReadOptions{}, "a=1;", "ends at line 1 without"},
		{"a ==> 1\nb ==> 2", ReadOptions{}, "a=1;b=2;", "line 2, the last, has no newline"},
		{"key,value\na,1", table, "a=1;", "line 2, the last, has no newline"},
		{"a ==> 1\nKeys in range: 2\n", ReadOptions{}, "a=1;", "number 1"},
		{"", ReadOptions{}, "", "no pairs"},
		{"\n", table, "", "no pairs"},
		{"id,v\n", byID, "", "no pairs"},
		{"[]", records, "", "no pairs"},
	} {
		pairs, warnings, err := read(c.input, c.options)
		if pairs != c.pairs || err != nil || !strings.Contains(warnings, c.warning) || strings.Count(warnings, "\n") != min(len(c.warning), 1) {
			t.Errorf("%q: got %q, %v, and warnings %q", c.input, pairs, err, warnings)
		}
	}
}

func TestUnclearRecordsAreRefused(t *testing.T) {
	table := ReadOptions{Format: CSV}
	byID := ReadOptions{Format: CSV, KeyField: "id"}
	records := ReadOptions{Format: JSONL, KeyField: "id", ValueField: "v"}
	for _, c := range []struct {
		input   string
		options ReadOptions
		message string
	}{
		{"id,name,city\n1,a,b\n", table, `line 1: the table does not have two columns, so say which is the key with --key_field; it has "id", "name", "city"`},
		{"id:name\n1:a\n", table, "line 1: it has only one column; if a character separates its cells, name that with --delimiter"},
		{"1,2,3\n", table, "line 1: it has 3 columns"},
		{"no,name\n1,a\n", byID, `line 1: --key_field: there is no field "id", only "no", "name"`},
		{"id,a,a\n1,2,3\n", byID, `line 1: more than one column is named "a"`},
		{"ID,Id\n1,2\n", byID, `more than one field is named "id"`},
		{"a;1,5\nb;2,5\n", table, "line 1: commas and semicolons"},
		{"id,v\n1,\"a\nb\"\n2,Hopper, Grace\n", byID, `line 4: "2,Hopper,Grace" has too many cells`},
		{"id,v\n1,a\n2\n", byID, `line 3: "2" has too few cells`},
		{"id,v\n1,\"a\n2,b\n", byID, "line 2: a quote that opens a cell is never closed"},
		{"id,v\n1,\"a\" b\n", byID, "line 2: text follows the quote"},
		{"id,v\n,kg\n", byID, `line 2: ",kg" has no key`},
		{"id,v\n1,Zo\xEB\n", byID, "line 2: it is not UTF-8; name the file's code page"},
		{"id,v\n1,\x95\n", ReadOptions{Format: CSV, KeyField: "id", Encoding: "sjis"}, "line 2: it has bytes that mean nothing"},
		{inUTF16("id,v\n1,a\n", false), byID, "--encoding=utf-16le"},
		{"PK\x03\x04", table, "workbook"},
		{"key\na\n", ReadOptions{Format: CSV, Header: HasHeader}, `no field "value"`},
		{"key,value,expires_at_ms\na,1,soon\n", table, `line 2: its "expires_at_ms" is "soon"`},
		{"a ==> 1,2\n", table, "leave out --format=csv"},
		{"a,1\n", ReadOptions{}, "--format=csv"},
		{"a ==> 1\n", ReadOptions{KeyField: "id"}, "not for a text dump"},
		{`a\q ==> 1` + "\n", ReadOptions{Escaped: true}, `line 1: bad escape \q`},
		{"", ReadOptions{Encoding: "klingon"}, "--encoding=klingon"},
		{`{"id":1,"v":1}` + "\n" + `{"id":2}`, records, `line 2: --value_field: there is no field "v"`},
		{`{"id":null,"v":1}`, records, "cannot be a key"},
		{`{"id":1,"v":NaN}`, records, "invalid character 'N'"},
		{`{"id":"\ud800","v":1}`, records, "surrogate"},
	} {
		if _, err := readAll(c.input, c.options); err == nil || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%q: got %v, want %q", c.input, err, c.message)
		}
	}
}

func TestEveryCutOfADumpIsNoticed(t *testing.T) {
	whole := strings.Repeat("key ==> value\n", 12) + "Keys in range: 12"
	for n := range len(whole) {
		_, warnings, err := read(whole[:n], ReadOptions{})
		stored, strictErr := readAll(whole[:n], ReadOptions{Strict: true})
		if warnings == "" && err == nil || strictErr == nil || strings.ReplaceAll(stored, "key=value;", "") != "" {
			t.Errorf("%q: warnings %q, error %v; strictly %q, %v", whole[:n], warnings, err, stored, strictErr)
		}
	}
}

func TestFormulasStayText(t *testing.T) {
	cells := []string{"=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", `=A("b","c")`, "-5", "a=b", "'tis"}
	want := []string{"'=1+1", "'+1", "'-1+1", "'@SUM(A1)", "'\t=1", "'0x0D3D31", "' =1", "'＝1", `'=A("b","c")`, "-5", "a=b", "'tis"}
	var data [][]byte
	for _, c := range cells {
		data = append(data, []byte(c))
	}
	got, err := csv.NewReader(strings.NewReader(string(AppendRow(nil, ',', data...)))).Read()
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

// FuzzReader holds every format to ending, with pairs or an error, on any input.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{"id,v\n1,\"a\"\"\"\r\n", "sep=;\n", "t\n\n,a\n1\n", "a,\n,,b\n", `[{"id":{"a":[]}},`, "\xFF\xFEa\x00", `a\x41 ==> \\`} {
		f.Add(seed)
	}
	f.Fuzz(func(_ *testing.T, input string) {
		for _, o := range []ReadOptions{{Escaped: true}, {Format: CSV}, {Format: CSV, KeyField: "id"}, {Format: TSV, ValueField: "v"},
			{Format: CSV, Header: NoHeader}, {Format: CSV, Header: HasHeader}, {Format: JSON}, {Format: JSON, KeyField: "id.a"}} {
			_, _ = readAll(input, o)
		}
	})
}
