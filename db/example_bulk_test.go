package db_test

import (
	"encoding/json"
	"expvar"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dashkv/dashkv/db"
)

// squares yields n pairs, in the order of their keys.
func squares(n int) func(yield func(db.Pair, error) bool) {
	return func(yield func(db.Pair, error) bool) {
		for i := range n {
			if !yield(db.Pair{Key: fmt.Appendf(nil, "%06d", i), Value: fmt.Append(nil, i*i)}, nil) {
				return
			}
		}
	}
}

func ExampleDB_Ingest() {
	src, _, done := openExample(nil)
	defer done()
	check(src.Ingest(squares(10_000)))

	// Any scan is in order, so this copies a part of one database into another.
	dst, _, done := openExample(nil)
	defer done()
	check(dst.Ingest(src.All(&db.IterOptions{Prefix: []byte("009")})))
	value, err := dst.Get([]byte("009000"))
	check(err)
	fmt.Printf("%s\n", value)
	// Output: 81000000
}

// This copies a database together with its deadlines.
func ExampleDB_IngestChanges() {
	src, _, done := openExample(nil)
	defer done()
	check(src.PutTTL([]byte("session"), []byte("Ada"), time.Hour))

	dst, _, done := openExample(nil)
	defer done()
	check(dst.IngestChanges(func(yield func(db.Change, error) bool) {
		it := src.NewIterator(nil)
		defer func() { _ = it.Close() }() // its error is the one that was yielded
		for it.Next() {
			if !yield(db.Change{Key: it.Key(), Value: it.Value(), Deadline: it.Deadline()}, nil) {
				return
			}
		}
		if err := it.Err(); err != nil {
			yield(db.Change{}, err)
		}
	}))
	deadline, err := dst.Deadline([]byte("session"))
	check(err)
	fmt.Println(time.Until(deadline).Round(time.Hour))
	// Output: 1h0m0s
}

func ExampleDB_DeleteRange() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Ingest(squares(10_000)))

	check(d.DeleteRange([]byte("000001"), []byte("009999")))
	for pair, err := range d.All(nil) {
		check(err)
		fmt.Printf("%s\n", pair.Key)
	}
	// Output:
	// 000000
	// 009999
}

func ExampleDB_GetMany() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Put([]byte("a"), []byte("apple")))
	check(d.Put([]byte("c"), nil))

	values, err := d.GetMany([][]byte{[]byte("a"), []byte("b"), []byte("c")})
	check(err)
	for _, value := range values {
		fmt.Printf("%q, present: %v\n", value, value != nil)
	}
	// Output:
	// "apple", present: true
	// "", present: false
	// "", present: true
}

func ExampleNewMemory() {
	o := &db.Options{Memory: db.NewMemory()}
	d, err := db.Open("cache", o)
	check(err)
	check(d.Put([]byte("greeting"), []byte("hello")))
	check(d.Close())

	// The directory lives as long as the Memory does.
	d, err = db.Open("cache", o)
	check(err)
	defer func() { check(d.Close()) }()

	// Checkpoint saves it to the disk.
	dir, err := os.MkdirTemp("", "dashkv-example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	check(d.Checkpoint(filepath.Join(dir, "saved")))
	saved, err := db.Open(filepath.Join(dir, "saved"), nil)
	check(err)
	defer func() { check(saved.Close()) }()
	value, err := saved.Get([]byte("greeting"))
	check(err)
	fmt.Printf("%s\n", value)
	// Output: hello
}

func ExampleBatch_MarshalBinary() {
	var sent db.Batch
	sent.Grow(64)
	sent.Put([]byte("done/42"), []byte("water the plants"))
	sent.Delete([]byte("todo/42"))
	data, err := sent.MarshalBinary()
	check(err)

	var received db.Batch
	check(received.UnmarshalBinary(data))
	for change, err := range received.All() {
		check(err)
		fmt.Printf("%s: %q, delete: %v\n", change.Key, change.Value, change.Delete)
	}
	// Output:
	// done/42: "water the plants", delete: false
	// todo/42: "", delete: true
}

func ExampleDB_Stats_expvar() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Put([]byte("key"), []byte("value")))

	// expvar.Publish("dashkv", stats) would serve this at /debug/vars.
	stats := expvar.Func(func() any { return d.Stats() })

	var served struct{ UserBytes, WriteDelays int64 }
	check(json.Unmarshal([]byte(stats.String()), &served))
	fmt.Printf("%+v\n", served)
	// Output: {UserBytes:8 WriteDelays:0}
}
