package db_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/dashkv/dashkv/db"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// openExample returns a new database in dir/db, and a function that removes dir.
func openExample(o *db.Options) (d *db.DB, dir string, done func()) {
	dir, err := os.MkdirTemp("", "dashkv-example")
	check(err)
	d, err = db.Open(filepath.Join(dir, "db"), o)
	check(err)
	return d, dir, func() { check(errors.Join(d.Close(), os.RemoveAll(dir))) }
}

func Example() {
	dir, err := os.MkdirTemp("", "dashkv-example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	d, err := db.Open(dir, nil)
	check(err)
	defer func() { check(d.Close()) }()

	check(d.Put([]byte("greeting"), []byte("hello")))
	value, err := d.Get([]byte("greeting"))
	check(err)
	fmt.Printf("%s\n", value)

	check(d.Delete([]byte("greeting")))
	_, err = d.Get([]byte("greeting"))
	fmt.Println(errors.Is(err, db.ErrNotFound))
	// Output:
	// hello
	// true
}

func ExampleDB_Write() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Put([]byte("todo/42"), []byte("water the plants")))

	// Both changes happen or neither does, and they survive a power cut.
	var b db.Batch
	b.Delete([]byte("todo/42"))
	b.Put([]byte("done/42"), []byte("water the plants"))
	check(d.Write(&b, &db.WriteOptions{Sync: true}))

	for pair, err := range d.All(nil) {
		check(err)
		fmt.Printf("%s: %s\n", pair.Key, pair.Value)
	}
	// Output: done/42: water the plants
}

func ExampleDB_All() {
	d, _, done := openExample(nil)
	defer done()
	for _, key := range []string{"user/bo", "order/7", "user/ada"} {
		check(d.Put([]byte(key), nil))
	}

	for pair, err := range d.All(&db.IterOptions{Prefix: []byte("user/")}) {
		check(err)
		fmt.Printf("%s\n", pair.Key)
	}
	// Output:
	// user/ada
	// user/bo
}

func ExampleDB_NewIterator() {
	d, _, done := openExample(nil)
	defer done()
	for _, key := range []string{"a", "b", "c", "d"} {
		check(d.Put([]byte(key), nil))
	}

	it := d.NewIterator(&db.IterOptions{From: []byte("b"), To: []byte("d")})
	for ok := it.Last(); ok; ok = it.Prev() {
		fmt.Printf("%s\n", it.Key())
	}
	check(it.Close()) // also reports what stopped the loop early
	// Output:
	// c
	// b
}

func ExampleDB_NewSnapshot() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Put([]byte("light"), []byte("red")))

	snap := d.NewSnapshot()
	defer func() { check(snap.Close()) }()
	check(d.Put([]byte("light"), []byte("green")))

	value, err := snap.Get([]byte("light"))
	check(err)
	fmt.Printf("%s\n", value)
	// Output: red
}

func ExampleDB_PutTTL() {
	d, _, done := openExample(nil)
	defer done()
	key := []byte("session")

	check(d.PutTTL(key, []byte("ada"), time.Hour))
	deadline, err := d.Deadline(key)
	check(err)
	fmt.Println(time.Until(deadline).Round(time.Hour))

	check(d.Expire(key, time.Now().Add(-time.Minute)))
	_, err = d.Get(key)
	fmt.Println(err)
	// Output:
	// 1h0m0s
	// key not found
}

func ExampleDB_Checkpoint() {
	d, dir, done := openExample(nil)
	defer done()
	check(d.Put([]byte("version"), []byte("1")))

	check(d.Checkpoint(filepath.Join(dir, "saved")))
	check(d.Put([]byte("version"), []byte("2")))

	saved, err := db.Open(filepath.Join(dir, "saved"), &db.Options{ReadOnly: true})
	check(err)
	defer func() { check(saved.Close()) }()
	value, err := saved.Get([]byte("version"))
	check(err)
	fmt.Printf("%s\n", value)
	// Output: 1
}
