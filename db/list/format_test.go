package list

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
)

var update = flag.Bool("update", false, "rewrite the golden file")

const goldenFile = "testdata/format.golden"

var (
	long         = strings.Repeat("long", 40)
	goldenWords  = "h0 h1 h2 b c " + long + " e f g h i j k"
	goldenConfig = &Options{NodeSize: 3, CompressDepth: 1}
)

// buildGolden makes a list with every kind of record: plain and compressed
// nodes, a partly popped one, live slots at both ends and a stale one.
func buildGolden(t testing.TB) *List {
	l := newList(t, goldenConfig)
	for _, elem := range words("a b c " + long + " e f g h i j k") {
		must(l.Push(Tail, elem))
	}
	must(l.Pop(Head))
	must(l.Push(Head, words("h2 h1 h0")...))
	return l
}

func TestGoldenFormat(t *testing.T) {
	l := buildGolden(t)
	var got []byte
	for _, p := range pairs(t, l.db, nil) {
		got = fmt.Appendf(got, "%+q %+q\n", p.Key, p.Value)
	}
	if *update {
		ok(t, os.WriteFile(goldenFile, got, 0o666))
	}
	want := bytes.ReplaceAll(must(os.ReadFile(goldenFile)), []byte("\r"), nil)
	// The bytes of compressed node 2, and so its link, may vary with the encoder.
	// Reading them back below pins them.
	compressed := regexp.MustCompile(`([dl]\\x01\\x02" "\\x01).*`)
	if !bytes.Equal(compressed.ReplaceAll(got, []byte("$1")), compressed.ReplaceAll(want, []byte("$1"))) {
		t.Errorf("the stored format has changed:\n%s", got)
	}

	l = newList(t, nil)
	for line := range strings.Lines(string(want)) {
		var key, value []byte
		must(fmt.Sscanf(line, "%q %q", &key, &value))
		ok(t, l.db.Put(key, value))
	}
	if got := all(t, l, Head); !equal(got, words(goldenWords)) {
		t.Errorf("the golden list reads as %q", got)
	}
}

func TestLostRecord(t *testing.T) {
	l := buildGolden(t)
	for _, what := range []kind{kindNode, kindLink} {
		keys := newKeys("l")
		ok(t, l.db.Delete(keys.at(what, 2)))
		l.s.state = nil
		if _, err := l.Range(0, -1); !errors.Is(err, db.ErrCorrupt) || !strings.Contains(err.Error(), "node 2") {
			t.Errorf("without record %c: %v", what, err)
		}
	}
	ok(t, l.Delete())
	if left := pairs(t, l.db, nil); len(left) > 0 {
		t.Errorf("Delete left %q", left)
	}
}

func TestHeaderCountsTooFew(t *testing.T) {
	l := buildGolden(t)
	s := l.s.state
	s.packed = s.nodes
	ok(t, l.db.Put(s.keys.header, s.appendHeader(nil)))
	l.s.state = nil
	before := fmt.Sprint(pairs(t, l.db, nil))
	if err := l.Trim(5, -1); !errors.Is(err, db.ErrCorrupt) || fmt.Sprint(pairs(t, l.db, nil)) != before {
		t.Errorf("Trim wrote to a list with impossible counts: %v", err)
	}
}

// FuzzRecord replaces one record of a list and runs operations on the result.
// None may panic, hang or fail with anything but a documented error.
func FuzzRecord(f *testing.F) {
	l := buildGolden(f)
	records := pairs(f, l.db, nil)
	const everyOp = "\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f"
	for i, p := range records {
		f.Add(uint8(i), p.Value[:len(p.Value)/2], []byte(everyOp))
		for at := range p.Value {
			value := clone(p.Value)
			value[at]++
			f.Add(uint8(i), value, []byte(everyOp[at%16:]))
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, value, ops []byte) {
		var b db.Batch
		for _, p := range pairs(t, l.db, nil) {
			b.Delete(p.Key)
		}
		for _, p := range records {
			b.Put(p.Key, p.Value)
		}
		b.Put(records[int(which)%len(records)].Key, value)
		ok(t, l.db.Write(&b, nil))
		l.s.state = nil
		for _, op := range ops[:min(len(ops), 20)] {
			end, n := End(op&1), int(op>>4)
			err := []func() error{
				func() error { return errOf(l.Range(n-8, -1)) },
				func() error { return errOf(l.Info()) },
				func() error { return errOf(l.Push(end, words("p q r s")...)) },
				func() error { return l.Set(n-8, []byte(long)) },
				func() error { return errOf(l.Insert(end, []byte("f"), nil)) },
				func() error { return errOf(l.Remove(n-8, []byte("e"))) },
				func() error { return errOf(l.PopN(end, n+4)) },
				func() error { return l.Trim(n, -2) },
			}[op>>1&7]()
			if err != nil && !errors.Is(err, db.ErrCorrupt) && !refused(err) {
				t.Fatal(err)
			}
		}
		ok(t, l.Delete())
		if n := must(l.Len()); n != 0 {
			t.Fatalf("%d elements after Delete", n)
		}
	})
}
