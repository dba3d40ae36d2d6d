package batch

import (
	"bytes"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
)

const golden = "\x02\x01\x00\x00\x00\x00\x00\x00" + "\x03\x00\x00\x00" +
	"\x01\x01a\x02xy" + "\x00\x00" + "\x02\x01c\x09\x05\x00\x00\x00\x00\x00\x00\x00z"

func TestGoldenBytes(t *testing.T) {
	d := Data(nil).Reset()
	d = d.Append(keys.Set, []byte("a"), []byte("xy"), 9)
	d = d.Append(keys.Delete, nil, []byte("unused"), 9)
	d = d.Append(keys.Expiring, []byte("c"), []byte("z"), 5)
	d.SetSeq(258)
	if string(d) != golden {
		t.Errorf("got %q", d)
	}
	d = d.Reset()
	if len(d) != HeaderSize || d.Count() != 0 {
		t.Errorf("after Reset: %q", d)
	}
}

func TestRoundTrip(t *testing.T) {
	entries := enginetest.Entries(enginetest.Rand(t), 500)
	d := Data(nil).Reset()
	for _, e := range entries {
		before := len(d)
		d = d.Append(e.Kind(), e.Key, e.UserValue(), e.Deadline())
		if len(d)-before > len(e.Key)+len(e.UserValue())+MaxOverhead {
			t.Fatalf("%+v takes more than MaxOverhead", e)
		}
	}
	d.SetSeq(1)
	d, err := Parse(d)
	enginetest.Must(t, err)
	var e keys.Entry
	r := d.Reader()
	for i := range entries {
		if !r.Next(&e) || !enginetest.Same(&e, &entries[i]) {
			t.Fatalf("entry %d is %+v, want %+v", i, e, entries[i])
		}
	}
}

func TestParseRefuses(t *testing.T) {
	one := golden[:8] + "\x01\x00\x00\x00"
	bad := []string{golden + "\x00\x00", one + "\x03\x00\x00", one + "\x02\x00\x01x", one + "\x01\xff\xff\xff\xff\x0f",
		golden[:8] + "\xff\xff\xff\xff", "\xff\xff\xff\xff\xff\xff\xff\x00" + golden[8:]}
	for n := range len(golden) {
		bad = append(bad, golden[:n])
	}
	for _, record := range bad {
		if _, err := Parse([]byte(record)); err == nil {
			t.Errorf("%q passes", record)
		}
	}
}

func FuzzBatch(f *testing.F) {
	f.Add([]byte(golden))
	f.Add([]byte(golden[:8] + "\xff\xff\xff\xff\x01\xff\xff\xff\xff\x0f"))
	f.Fuzz(func(t *testing.T, record []byte) {
		var d Data
		var err error
		enginetest.LimitAllocs(t, len(record), 0, func() { d, err = Parse(record) })
		if err != nil {
			return
		}
		var e, f keys.Entry
		again := Data(nil).Reset()
		again.SetSeq(d.Seq())
		for r := d.Reader(); r.Next(&e); {
			again = again.Append(e.Kind(), e.Key, e.UserValue(), e.Deadline())
		}
		for r, s := d.Reader(), again.Reader(); r.Next(&e); {
			if !s.Next(&f) || !enginetest.Same(&e, &f) || e.Seq() < d.Seq() {
				t.Fatalf("%+v comes back as %+v", e, f)
			}
		}
		if !bytes.Equal(again[:HeaderSize], d[:HeaderSize]) {
			t.Fatalf("%d entries come back as %d", d.Count(), again.Count())
		}
	})
}
