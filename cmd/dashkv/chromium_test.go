//go:build linux || darwin

package main

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// jsonObject is a line of JSON Lines.
type jsonObject = map[string]any

// stored is what testdata/storage.html says that it stored.
type stored struct {
	LocalStorage, IndexedDB []jsonObject
	Error                   string
}

// runChromium has a new profile in dir visit a page on loopback, which must post to /stored and close.
func runChromium(t *testing.T, dir string, page []byte) (posted []byte) {
	t.Helper()
	if testing.Short() {
		t.Skip("it starts a browser")
	}
	chromium := needProgram(t, "chromium")
	posts := make(chan []byte, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		switch r.URL.Path {
		case "/":
			w.Header().Set("Content-Type", "text/html")
			_, err = w.Write(page)
		case "/stored":
			var body []byte
			body, err = io.ReadAll(r.Body)
			posts <- body
		}
		if err != nil {
			t.Error(err)
		}
	}))
	defer server.Close()
	args := strings.Fields(`--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
		--disable-component-update --disable-sync --no-proxy-server
		--disable-features=IdbSqliteBackingStore,IdbSqliteOnDiskRollout,DomStorageSqlite,DomStorageSqliteNewDatabases`)
	if os.Geteuid() == 0 { // it refuses to start otherwise
		args = append(args, "--no-sandbox")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, chromium, append(args, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+dir, server.URL)...)
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	log, err := cmd.CombinedOutput()
	if err != nil || len(posts) == 0 {
		t.Fatalf("chromium: error %v, with %d posts from the page\n%s", err, len(posts), log)
	}
	return <-posts
}

func TestChromiumProfile(t *testing.T) {
	page, err := os.ReadFile("testdata/storage.html")
	noError(t, err)
	profile := t.TempDir()
	var want stored
	noError(t, json.Unmarshal(runChromium(t, profile, page), &want))
	if want.Error != "" || len(want.LocalStorage) == 0 || len(want.IndexedDB) < 1000 {
		t.Fatalf("the page stored %d items and %d records: %s", len(want.LocalStorage), len(want.IndexedDB), want.Error)
	}
	storage := filepath.Join(profile, "Default", "Local Storage", "leveldb")
	indexed := fixture{t, profile}.file("Default/IndexedDB/*.leveldb")
	dashkv(t, "", "--db", profile, "scan").check(t, exitFailed, storage, indexed)
	mustFail(t, "use --decode=indexeddb", "--db", indexed, "scan", "--decode=localstorage")
	mustFail(t, "not an IndexedDB database", "--db", storage, "scan", "--decode=indexeddb")
	t.Run("Local Storage", func(t *testing.T) { checkLocalStorage(fixture{t, storage}, want.LocalStorage) })
	t.Run("IndexedDB", func(t *testing.T) { checkIndexedDB(fixture{t, indexed}, want.IndexedDB) })
	t.Run("zeros", func(t *testing.T) { checkZeros(fixture{t, indexed}) })
}

func (f fixture) objects(args ...string) (objects []jsonObject) {
	f.t.Helper()
	for line := range strings.Lines(f.run(append(args, "--format=jsonl")...)) {
		var o jsonObject
		noError(f.t, json.Unmarshal([]byte(line), &o))
		objects = append(objects, o)
	}
	return objects
}

func checkLocalStorage(f fixture, want []jsonObject) {
	const decode = "--decode=localstorage"
	got := f.objects("scan", decode)
	byKey := func(a, b jsonObject) int { return strings.Compare(fmt.Sprint(a["key"]), fmt.Sprint(b["key"])) }
	slices.SortFunc(got, byKey)
	slices.SortFunc(want, byKey)
	if !reflect.DeepEqual(got, want) {
		f.t.Errorf("got %q\nwant %q", got, want)
	}
	origin := fmt.Sprint(want[0]["origin"])
	f.want(fmt.Sprintln(len(want)), "count", decode)
	f.want(origin+" : ключ : 値 😀\n", "scan", decode, "--prefix=кл")
	f.want(origin+" : café\n", "scan", decode, "--value_regex=brûlée", "--no_value")
	f.want(`{"origin":"`+origin+`","key":"half","value":"a\ud800b"}`+"\n", "dump", decode, "--match=half", "--format=jsonl")
	f.want("origin,key,value\n"+origin+",formula,'=1+1\n"+origin+",theme,dark\n", "dump", decode, "--regex=^(formula|theme)", "--format=csv")
}

// resembles compares JSON from dashkv with the page's, in which "*" stands for
// any hex, and the contents of a file for its path.
func resembles(name string, got, want any) bool {
	text, _ := got.(string)
	switch want := want.(type) {
	case jsonObject:
		got, ok := got.(jsonObject)
		for name := range want {
			ok = ok && resembles(name, got[name], want[name])
		}
		return ok && len(got) == len(want)
	case []any:
		got, ok := got.([]any)
		return ok && slices.EqualFunc(got, want, func(got, want any) bool { return resembles("", got, want) })
	case string:
		if strings.HasSuffix(name, "file") {
			contents, err := os.ReadFile(text)
			return err == nil && string(contents) == want
		}
		if strings.HasSuffix(name, "hex") && want == "*" {
			return len(text) > 2 && strings.HasPrefix(text, "0x")
		}
	}
	return got == want
}

func checkIndexedDB(f fixture, want []jsonObject) {
	const decode = "--decode=indexeddb"
	t := f.t
	before := f.contents()
	f.file("*.ldb") // the order must be put to work on tables that Chromium sorted
	f.want("OK\n", "checkconsistency")
	got := f.objects("scan", decode)
	backward := f.objects("scan", decode, "--reverse")
	slices.Reverse(backward)
	if len(got) != len(want) || !reflect.DeepEqual(got, backward) {
		t.Fatalf("got %d records forward and %d backward, want %d, and the same", len(got), len(backward), len(want))
	}
	var inFiles []any
	for i, record := range got {
		if path, ok := record["value_file"].(string); ok && record["value"] != nil && exists(path) {
			inFiles = append(inFiles, record["key"])
			delete(record, "value_file")
		}
		if !resembles("", record, want[i]) {
			t.Errorf("record %d:\n got %.300v\nwant %.300v", i, record, want[i])
		}
	}
	if !slices.Equal(inFiles, []any{"both", "wrapped"}) {
		t.Errorf("the values in files are %q", inFiles)
	}
	f.want(fmt.Sprintln(len(want)), "count", decode)
	f.want(`shop : orders : number 7 : {"id":7,"item":"tea","paid":true,"at":"2030-01-02T15:04:05.000Z"}`+"\n", "scan", decode, "--max_keys=1")
	f.want(`shop : values : string "view" : Uint16Array hex 0x0304`+"\n", "scan", decode, "--match=view")
	f.match(`^shop : values : string "blob" : Blob in file .*\.blob/1/00/\w+\n$`, "scan", decode, "--match=blob")
	rows, err := csv.NewReader(strings.NewReader(f.run("dump", decode, "--format=csv", "--value_regex=milk"))).ReadAll()
	if want := [][]string{
		{"database", "store", "key_type", "key", "value_type", "value", "value_hex", "value_file"},
		{"shop", "orders", "number", "10", "object", `{"id":10,"item":"milk","tags":["cold",2.5]}`, "", ""},
	}; err != nil || !reflect.DeepEqual(rows, want) {
		t.Errorf("got %q, %v", rows, err)
	}

	for _, line := range []string{"put a 1", "delete a", "compact", "repair", "upgrade", "rpush l a"} {
		f.fail("does not change", strings.Fields(line)...)
	}
	if !maps.Equal(f.contents(), before) {
		t.Error("the directory changed")
	}

	// A checkpoint has the same pairs, and no blob files.
	saved := newFixture(t)
	f.want("OK\n", "checkpoint", "--checkpoint_dir", saved.dir)
	saved.want(f.run("scan", "--hex"), "scan", "--hex")
	r := saved.pipe("", "scan", decode, "--match=wrapped")
	r.check(t, 0, "a value is in a blob file")
	if !strings.Contains(r.stdout, `"wrapped" : unknown in file `) {
		t.Errorf("got %q", r.stdout)
	}
}

// checkZeros reads the stored keys of the page's third object store, in both spellings.
func checkZeros(f fixture) {
	const store, zero, minusZero = "0x00010301", "030000000000000000", "030000000000000080"
	pair := func(name string) string { // the start of the array [name, number]
		return fmt.Sprintf("%s040201%02X%X", store, len(name), "\x00"+strings.Join(strings.Split(name, ""), "\x00"))
	}
	for _, spelling := range []string{zero, minusZero} {
		for _, start := range []string{store, pair("overwritten"), pair("recent")} {
			f.match("new\n$", "get", "--key_hex", start+spelling)
		}
		f.fail("not found", "get", "--key_hex", pair("deleted")+spelling)
	}
	f.want(store+minusZero+"\n"+pair("overwritten")+minusZero+"\n"+pair("recent")+zero+"\n", "scan", "--hex", "--no_value", "--prefix="+store)
	f.want("3\n", "count", "--hex", "--from="+store, "--to=0x00010302")
	// By bytes, the old writes show. They would not if Chromium had merged them away, and left nothing to test.
	f.match(`^[3-5]\n$`, "count", "--hex", "--ignore_comparator", "--prefix="+store+"04")
}

func init() {
	const page = `<meta charset="utf-8"><script>
		localStorage.theme = 'dark';
		localStorage.user = 'Zoë';
		const request = indexedDB.open('shop');
		request.onupgradeneeded = () => {
			const orders = request.result.createObjectStore('orders', {keyPath: 'id'});
			orders.put({id: 7, item: 'tea'});
			orders.put({id: 10, item: 'milk'});
		};
		request.onsuccess = () => fetch('/stored', {method: 'POST'}).then(() => window.close());
	</script>`
	for _, heading := range []string{"Read a site's Local Storage", "Export a site's IndexedDB"} {
		recipeSetups[heading] = func(t *testing.T, home string) {
			runChromium(t, filepath.Join(home, ".config", "chromium"), []byte(page))
		}
	}
}
