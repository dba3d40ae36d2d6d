package list_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// temporary opens a database that done removes.
func temporary() (d *db.DB, done func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	d, err = db.Open(dir, nil)
	check(err)
	return d, func() { check(errors.Join(d.Close(), os.RemoveAll(dir))) }
}

// A timeline keeps its newest entries, compressed except near the ends.
func Example() {
	d, done := temporary()
	defer done()

	timeline, err := list.Open(d, "timeline:ada", &list.Options{CompressDepth: 1})
	check(err)
	for i := 1; i <= 5; i++ {
		_, err := timeline.Push(list.Head, fmt.Appendf(nil, "post %d", i))
		check(err)
		check(timeline.Trim(0, 2))
	}
	posts, err := timeline.Range(0, -1)
	check(err)
	fmt.Printf("%q\n", posts)

	for post, err := range timeline.All(list.Tail) {
		check(err)
		fmt.Printf("%s\n", post)
	}
	for name, err := range list.Names(d) {
		check(err)
		fmt.Println(name)
	}
	// Output:
	// ["post 5" "post 4" "post 3"]
	// post 3
	// post 4
	// post 5
	// timeline:ada
}

// A queue hands jobs from one goroutine to another.
func ExampleList_PopWait() {
	d, done := temporary()
	defer done()

	jobs, err := list.Open(d, "jobs", nil)
	check(err)
	go func() {
		_, err := jobs.Push(list.Tail, []byte("resize"), []byte("upload"))
		check(err)
	}()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for range 2 {
		job, err := jobs.PopWait(ctx, list.Head)
		check(err)
		fmt.Printf("%s\n", job)
	}
	_, err = jobs.Pop(list.Head)
	fmt.Println(errors.Is(err, list.ErrEmpty))
	// Output:
	// resize
	// upload
	// true
}
