package db

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestInvalidOptionsAreRefusedByName(t *testing.T) {
	for name, all := range map[string][]Options{
		"CacheSize":       {{CacheSize: -1}},
		"OpenFiles":       {{OpenFiles: -1}},
		"WriteBufferSize": {{WriteBufferSize: -1}, {WriteBufferSize: None}, {WriteBufferSize: 1 << 40}},
		"BlockSize":       {{BlockSize: -1}, {BlockSize: None}, {BlockSize: 1 << 30}},
		"BloomBits":       {{BloomBits: -1}, {BloomBits: 65}},
		"Compression":     {{Compression: Zstd + 1}},
		"Comparer": {{Comparer: &Comparer{Name: "x"}}, {Comparer: &Comparer{Compare: bytes.Compare}},
			{Comparer: &Comparer{Name: "dashkv.x", Compare: bytes.Compare}}},
	} {
		for _, o := range all {
			dir := filepath.Join(t.TempDir(), "db")
			_, err := Open(dir, &o)
			needMention(t, err, "invalid option "+name)
			_, err = os.Stat(dir)
			needErr(t, "the directory of a refused Open", err, fs.ErrNotExist)
		}
	}
	_, err := Open("", nil)
	needMention(t, err, "directory")
}

func TestWritesOverALimitAreRefusedByName(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	must(t, r.Put(k, k))
	logged := r.Stats().LogBytes
	huge := make([]byte, MaxValueSize+1) // never touched, so it takes no memory
	longKey := huge[:MaxKeySize+1]
	var b Batch
	b.Delete(k)
	b.Put(k, huge)
	b.Put([]byte("after"), nil)
	refused := map[string][]error{
		"MaxKeySize":   {r.Put(longKey, nil), r.Delete(longKey), r.PutTTL(longKey, nil, time.Hour)},
		"MaxValueSize": {r.Put(k, huge), r.PutUntil(k, huge, time.Now()), r.Write(&b, nil)},
	}
	if strconv.IntSize == 64 && !builtWithRace() {
		full := Batch{data: make([]byte, MaxBatchSize-100)}
		full.Put(k, huge[:100])
		refused["MaxBatchSize"] = []error{r.Write(&full, nil)}
	}
	for limit, errs := range refused {
		for _, err := range errs {
			needErr(t, limit, err, ErrTooLarge)
			needMention(t, err, limit)
		}
	}
	if s := r.Stats(); s.LogBytes != logged || s.Format != 1 {
		t.Errorf("%d bytes were logged, and the format is %d", s.LogBytes-logged, s.Format)
	}
	b.Reset()
	b.Put([]byte("next"), nil)
	must(t, r.Write(&b, nil))
	r.reopen()
	needKeys(t, r, "k", "next")
}

// A caller who writes only a batch that is not empty must still get the error.
func TestBatchCountsRefusedChanges(t *testing.T) {
	var b Batch
	b.PutTTL(nil, nil, -time.Second)
	first := b.Len()
	b.Put(nil, nil)
	second := b.Len()
	b.Reset()
	if first != 1 || second != 2 || b.Len() != 0 {
		t.Errorf("Len is %d, then %d, and after Reset %d", first, second, b.Len())
	}
}

func TestWritesAtTheLimits(t *testing.T) {
	valueSize := MaxValueSize
	if testing.Short() || builtWithRace() || strconv.IntSize == 32 {
		valueSize = 1 << 20
	}
	key := noise(1, MaxKeySize)
	value := make([]byte, valueSize)
	value[len(value)-1] = 1
	dir := t.TempDir()
	d := mustOpen(t, dir, Options{})
	must(t, d.PutTTL(key, value, time.Hour))
	must(t, d.Close())
	d = mustOpen(t, dir, Options{}) // moves it from the log to a table
	it := d.NewIterator(nil)
	if !it.Seek(key) || !bytes.Equal(it.Key(), key) || !bytes.Equal(it.Value(), value) {
		t.Error("the pair did not come back")
	}
	must(t, it.Close())
	must(t, d.Close())
}

func TestWritesLargerThanTheBuffer(t *testing.T) {
	const total = 5000
	r := newRig(t, Options{WriteBufferSize: 4 << 10, CacheSize: 64 << 10})
	var b Batch
	for i := range total {
		b.Put(nthKey(i), noise(i, 100))
	}
	// These lie around the sizes at which the memtable's chunks change.
	sizes := []int{64<<10 - 60, 64 << 10, 1<<20 - 90, 1<<20 - 60, 1<<20 - 30, 1 << 20, 5 << 20}
	for i, size := range sizes {
		b.Put(nthKey(total+i), noise(i, size))
	}
	must(t, r.Write(&b, nil))
	for _, step := range []func(){func() {}, r.reopen, func() { r.fill(0, 1, 3<<20) }, func() { must(t, r.Compact(nil, nil)) }} {
		step()
		needKeyCount(t, r, total+len(sizes))
		for i, size := range sizes {
			needValue(t, r, nthKey(total+i), noise(i, size))
		}
	}
	needValue(t, r, nthKey(0), noise(0, 3<<20))
}

// goleveldb 112.
func TestNoBufferIsShared(t *testing.T) {
	r := newRig(t, Options{CacheSize: 64 << 10, OpenFiles: 1})
	var lent [][]byte
	lend := func(s string) []byte { lent = append(lent, []byte(s)); return lent[len(lent)-1] }
	scribble := func() {
		for _, b := range lent {
			copy(b[:cap(b)], bytes.Repeat([]byte("~"), cap(b)))
		}
		lent = nil
	}
	var b Batch
	b.Put(lend("ka"), lend("1"))
	b.PutTTL(lend("kb"), lend("2"), time.Hour)
	scribble()
	must(t, r.Write(&b, nil))
	b.Reset()
	b.Put([]byte("~~"), []byte("~"))
	must(t, r.Put(lend("kc"), lend("3")))
	must(t, r.Put(lend("kd"), lend("4")))
	scribble()

	var kept [][]byte
	for range 2 { // from the memtable, then from a table
		o := &IterOptions{From: lend("kb"), To: lend("kd"), Prefix: lend("k")}
		it, all := r.NewIterator(o), r.All(o)
		*o = IterOptions{}
		it.Seek(lend("kb"))
		scribble()
		got := ""
		for ok := it.Valid(); ok; ok = it.Next() {
			got += string(it.Key()) + string(it.Value())
			_, _ = append(it.Key(), "~~~~~~~~"...), append(it.Value(), "~~~~~~~~"...)
		}
		must(t, it.Close())
		for p, err := range all {
			must(t, err)
			got += string(p.Key) + string(p.Value)
		}
		if got != "kb2kc3kb2kc3" {
			t.Errorf("an iterator and All give %q", got)
		}

		for range 2 {
			value, err := r.Get([]byte("ka"))
			must(t, err)
			kept = append(kept, value)
		}
		lent = append(lent, kept[len(kept)-1])
		kept = kept[:len(kept)-1]
		must(t, r.Flush())
		tables, err := r.Tables()
		must(t, err)
		lent = append(lent, tables[0].Smallest, tables[0].Largest)
		scribble()
		needValue(t, r, []byte("ka"), []byte("1"))
		needKeys(t, r, "ka", "kb", "kc", "kd")
	}
	r.fill(0, 3000, 100)
	must(t, r.Compact(nil, nil))
	needKeyCount(t, r, 3004)
	must(t, r.Close())
	if fmt.Sprintf("%s", kept) != "[1 1]" {
		t.Errorf("the kept values are now %q", kept)
	}
}

// goleveldb 429. The order of little-endian numbers has nothing to do with that
// of their bytes, and is not even defined for shortened keys.
func TestOnlyTheComparerOrders(t *testing.T) {
	const total = 3000
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	for _, sign := range []int{1, -1} {
		order := &Comparer{Name: "test.numbers", Compare: func(a, b []byte) int {
			if len(a) != 4 || len(b) != 4 {
				t.Errorf("the comparer was given %q and %q", a, b)
				return bytes.Compare(a, b)
			}
			return sign * cmp.Compare(binary.LittleEndian.Uint32(a), binary.LittleEndian.Uint32(b))
		}}
		key := func(i int) []byte { return binary.LittleEndian.AppendUint32(nil, uint32(1e6+sign*i)) }
		r := newRig(t, Options{WriteBufferSize: 8 << 10, BlockSize: 512, Comparer: order})
		for _, i := range rng.Perm(total) {
			must(t, r.Put(key(i), noise(i, 50)))
		}
		must(t, r.DeleteRange(key(10), key(20)))
		must(t, r.DeleteRange(key(1000), nil)) // by table
		must(t, r.DeleteRange(key(900), key(800)))
		var want []string
		for i := range 1000 {
			if i < 10 || i >= 20 {
				want = append(want, string(key(i)))
			}
		}
		must(t, r.Compact(key(500), key(1500)))
		must(t, r.PutTTL(key(0), nil, time.Hour))
		must(t, r.Checkpoint("copy"))
		r.reopen()
		saved := mustOpen(t, "copy", r.o)
		for _, d := range []*DB{r.DB, saved} {
			needKeys(t, d, want...)
			if got := keysBothWays(t, d, &IterOptions{From: key(15), To: key(700)}); !slices.Equal(got, want[10:690]) {
				t.Errorf("a bounded scan finds %d keys", len(got))
			}
			prefix := key(500)[:1]
			if got := keysBothWays(t, d, &IterOptions{Prefix: prefix}); !slices.Equal(got, []string{want[234], want[490], want[746]}) {
				t.Errorf("prefix %q has the keys %q", prefix, got)
			}
		}
		must(t, saved.Close())
		must(t, r.Compact(nil, nil))
		if size, err := r.SizeOf(key(200), key(600)); size < 400*50 || size > 400*100 {
			t.Errorf("400 values of 50 bytes take %d: %v", size, err)
		}
		_, err := Open("copy", &Options{fs: r.disk})
		needErr(t, "Open in byte order", err, ErrComparer)
		needMention(t, err, order.Name)
	}
}

// LevelDB 775 and 988.
func TestUnusualPaths(t *testing.T) {
	for _, name := range []string{"with some spaces", "данные 数据 بيانات 🙂", "100%d [a] {b} 'c'", "000001.log"} {
		t.Chdir(t.TempDir())
		dir := filepath.Join(name, name)
		d := mustOpen(t, dir+"/", Options{WriteBufferSize: 4 << 10})
		for i := range 100 {
			must(t, d.Put(nthKey(i), noise(i, 100)))
		}
		_, err := Open(filepath.Join(dir, "..", name), nil)
		needErr(t, "a second Open", err, ErrLocked)
		must(t, d.Checkpoint(dir+" copy"))
		t.Chdir(name) // must not move the database
		must(t, d.Compact(nil, nil))
		must(t, d.Close())
		for _, dir := range []string{name, name + " copy"} {
			d := mustOpen(t, dir, Options{MustExist: true})
			needKeyCount(t, d, 100)
			must(t, d.Close())
		}
	}
}
