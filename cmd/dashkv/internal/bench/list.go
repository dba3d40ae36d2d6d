package bench

import (
	"errors"
	"os"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/measure/stopwatch"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

// withSideDB runs work on a new database beside the run's own, and returns the
// size of its directory once it is closed.
func withSideDB(t *thread, o db.Options, work func(*db.DB) error) (disk int64, err error) {
	dir, err := os.MkdirTemp(t.dir, "aside")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	d, err := db.Open(dir, &o)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(work(d), d.Close()); err != nil {
		return 0, err
	}
	return usage.Disk(dir)
}

// listPush compares a push with the cheapest Put, that of ascending keys.
func listPush(t *thread) error {
	var put time.Duration
	_, err := withSideDB(t, t.Options, func(d *db.DB) (err error) {
		t.restart()
		for err == nil && t.more(t.Num) {
			err = d.Put(t.key(t.ops), t.values.Next(t.ValueSize))
		}
		put = stopwatch.Since(t.began)
		return err
	})
	if err != nil {
		return err
	}
	l, err := list.Open(t.db, "list", nil)
	t.restart()
	for err == nil && t.more(t.Num) {
		t.bytes += int64(t.ValueSize)
		_, err = l.Push(list.Tail, t.values.Next(t.ValueSize))
	}
	t.finish()
	t.note("plain put", micros(put)/float64(t.Num), "micros/op")
	t.note("push costs", float64(t.ended.Sub(t.began))/float64(max(put, 1)), "puts")
	return err
}

func listQueue(t *thread) error   { return listRounds(t, 0) }
func listBacklog(t *thread) error { return listRounds(t, t.Num/100) }

// listRounds pushes at the tail and pops at the head, behind a backlog.
func listRounds(t *thread, backlog int64) error {
	l, err := list.Open(t.db, "list", nil)
	for err == nil && t.more(backlog) {
		_, err = l.Push(list.Tail, t.values.Next(t.ValueSize))
	}
	if err != nil {
		return err
	}
	var peak [2]int64 // of the disk, in each half of the run
	stride := max(1, t.Num/200)
	t.restart()
	err = t.tenths(t.Num, func(i int64) error {
		if _, err := l.Push(list.Tail, t.values.Next(t.ValueSize)); err != nil {
			return err
		}
		if _, err := l.Pop(list.Head); err != nil || i%stride != 0 {
			return err
		}
		disk, err := usage.Disk(t.dir)
		peak[2*i/t.Num] = max(peak[2*i/t.Num], disk)
		return err
	})
	t.note("first half's peak disk", megabytes(peak[0]), "MB")
	t.note("second half's", megabytes(peak[1]), "MB")
	return err
}

// listProse is cut to length to make the sentences, so none repeats within itself.
const listProse = "A queue is the plainest use of a store: work arrives at one end, waits its turn, and leaves by the other. " +
	"Kept as one key per job, it pays for every key twice, once when writing it and again when stepping over its grave. " +
	"Packing neighbours together spreads that price across dozens of them, and gives a compressor something to chew on, " +
	"while the few that are about to move stay loose and cheap to touch. Whether this bargain holds is a question for " +
	"measurement, not for argument, so here are five hundred bytes to weigh."

// listSpace measures whole directories, after a full compaction. The tables'
// own compression is off, as it would hide the overhead.
func listSpace(t *thread) error {
	sizes := []int{31, 39, 115, 495}
	pushes := max(1, t.Num/10)
	o := t.Options
	o.Compression = db.NoCompression
	words := listWords(t)
	var overhead, worst float64
	t.detail("Bytes  Text      Overhead(bytes)  Compressed(%%)")
	for _, text := range []string{"sentence", "random"} {
		for _, size := range sizes {
			var perElem [2]float64 // by compress depth
			for depth := range perElem {
				disk, err := withSideDB(t, o, func(d *db.DB) error {
					l, err := list.Open(d, "list", &list.Options{CompressDepth: depth})
					elem := []byte(listProse[:size])
					for end := t.ops + pushes; err == nil && t.more(end); {
						if text == "random" {
							for elem = elem[:0]; len(elem) < size; {
								elem = append(elem, words[t.rand.Below(int64(len(words)))]...)
							}
						}
						_, err = l.Push(list.Tail, elem[:size])
					}
					return errors.Join(err, d.Compact(nil, nil))
				})
				if err != nil {
					return err
				}
				perElem[depth] = float64(disk) / float64(pushes)
			}
			extra := perElem[0] - float64(size)
			percent := 100 * perElem[1] / float64(size)
			t.detail("%5d  %-8s %16.2f %14.1f", size, text, extra, percent)
			if text == "sentence" {
				overhead += extra / float64(len(sizes))
				worst = max(worst, percent)
			}
		}
	}
	t.note("mean overhead", overhead, "bytes")
	t.note("compressed at most", worst, "%")
	return nil
}

// listWords returns a thousand random words of 2 to 9 letters, each with a space.
func listWords(t *thread) [][]byte {
	words := make([][]byte, 1000)
	for i := range words {
		for range 2 + t.rand.Below(8) {
			words[i] = append(words[i], 'a'+byte(t.rand.Below(26)))
		}
		words[i] = append(words[i], ' ')
	}
	return words
}
