// Ingestrace times a bulk load of sorted pairs: by dashkv's Ingest, by its plain
// Puts, and by Pebble's ingest together with the writing of its tables.
//
// Each run starts with an empty database, and ends once the pairs are durable. The
// pairs are read back afterwards, which is not timed.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"iter"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
)

type race struct {
	dir       string
	num       int64
	valueSize int
	rounds    int
}

// loader is an open, empty database, and one way to fill it.
type loader interface {
	load(r *race) error
	all() iter.Seq2[db.Pair, error]
	Close() error
}

// contender is one row of the table: an engine and its way to load.
type contender struct {
	name string
	open func(dir string) (loader, error)
}

var contenders = []contender{
	{"dashkv, Ingest", func(dir string) (loader, error) { return openDash(dir, true) }},
	{"dashkv, Puts and a Flush", func(dir string) (loader, error) { return openDash(dir, false) }},
	{"Pebble, one table writer", func(dir string) (loader, error) { return openPebble(dir, 1) }},
	{"Pebble, a writer for each core", func(dir string) (loader, error) { return openPebble(dir, runtime.GOMAXPROCS(0)) }},
}

func main() {
	var r race
	flag.StringVar(&r.dir, "dir", os.TempDir(), "where to make the databases, which are removed again")
	flag.Int64Var(&r.num, "num", 5_000_000, "pairs, with keys of 16 bytes")
	flag.IntVar(&r.valueSize, "value_size", 100, "bytes of a value, which compresses by half")
	flag.IntVar(&r.rounds, "rounds", 3, "runs of each; the table shows the median")
	flag.Parse()
	if err := r.run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "ingestrace:", err)
		os.Exit(1)
	}
}

func (r *race) run(out io.Writer) error {
	if r.num < 1 || r.rounds < 1 || r.valueSize < 0 || r.valueSize > 1<<20 {
		return errors.New("-num and -rounds must be positive, and -value_size from 0 to 1048576")
	}
	times := make([][]time.Duration, len(contenders))
	for range r.rounds {
		for i, e := range contenders {
			took, err := r.measure(e)
			if err != nil {
				return fmt.Errorf("%s: %w", e.name, err)
			}
			times[i] = append(times[i], took)
		}
	}
	perPair := func(i int) float64 {
		slices.Sort(times[i])
		return float64(times[i][r.rounds/2]) / float64(r.num)
	}
	table := "| Load | ns a pair | Ingest's lead |\n|---|--:|--:|\n"
	for i, e := range contenders {
		table += fmt.Sprintf("| %s | %.0f | %.2fx |\n", e.name, perPair(i), perPair(i)/perPair(0))
	}
	_, err := io.WriteString(out, table)
	return err
}

func (r *race) measure(e contender) (took time.Duration, err error) {
	dir, err := os.MkdirTemp(r.dir, "ingestrace-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	l, err := e.open(dir)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	runtime.GC()
	start := time.Now()
	if err := l.load(r); err != nil {
		return 0, err
	}
	took = time.Since(start)
	return took, r.verify(l)
}

// pairs yields the pairs numbered from from up to, but not including, to. Its slices are reused.
func (r *race) pairs(from, to int64) iter.Seq2[db.Pair, error] {
	return func(yield func(db.Pair, error) bool) {
		keys := gen.NewKeys(0, gen.KeySize)
		values := gen.NewValues(1, 0.5, r.valueSize)
		for n := from; n < to; n++ {
			if !yield(db.Pair{Key: keys.Key(n), Value: values.Next(r.valueSize)}, nil) {
				return
			}
		}
	}
}

func (r *race) verify(l loader) error {
	keys := gen.NewKeys(0, gen.KeySize)
	n := int64(0)
	for p, err := range l.all() {
		if err != nil {
			return err
		}
		if !bytes.Equal(p.Key, keys.Key(n)) || len(p.Value) != r.valueSize {
			return fmt.Errorf("pair %d has key %q and %d bytes of value", n, p.Key, len(p.Value))
		}
		n++
	}
	if n != r.num {
		return fmt.Errorf("it holds %d of %d pairs", n, r.num)
	}
	return nil
}
