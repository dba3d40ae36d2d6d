// Raftrace races db/raftlog against raft-boltdb: on the workloads of raft's own
// bench package, on long truncations, and under a cluster of three.
//
// The stores take turns, each on a new directory, and a row shows the medians.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
)

type store interface {
	raft.LogStore
	raft.StableStore
}

// An engine opens a store, with its default options, in an empty directory.
type engine func(dir string) (store, io.Closer, error)

func openDashkv(dir string) (store, io.Closer, error) {
	d, err := db.Open(dir, nil)
	if err != nil {
		return nil, nil, err
	}
	return raftlog.New(d), d, nil
}

func openBolt(dir string) (store, io.Closer, error) {
	s, err := raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db"))
	return s, s, err
}

type race struct {
	dir    string
	rounds int
	time   time.Duration // of one turn
	rows   *regexp.Regexp
}

func main() {
	var r race
	flags := flag.NewFlagSet("raftrace", flag.ExitOnError)
	flags.StringVar(&r.dir, "dir", os.TempDir(), "where to make the stores")
	flags.IntVar(&r.rounds, "rounds", 5, "turns for each store in each row")
	flags.DurationVar(&r.time, "time", 300*time.Millisecond, "length of a turn")
	rows := flags.String("rows", "", "a regular expression that chooses the rows")
	err := flags.Parse(os.Args[1:])
	if err == nil {
		r.rows, err = regexp.Compile(*rows)
	}
	if err == nil {
		err = r.run(os.Stdout)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func (r *race) run(out io.Writer) error {
	if r.rounds < 1 {
		return errors.New("-rounds must be at least 1")
	}
	testing.Init()
	if err := flag.Set("test.benchtime", r.time.String()); err != nil {
		return err
	}
	if _, err := fmt.Fprint(out, "| µs an operation | raftlog | raft-boltdb | ratio |\n|---|--:|--:|--:|\n"); err != nil {
		return err
	}
	engines := [2]engine{openDashkv, openBolt}
	for _, w := range workloads(r.time) {
		if !r.rows.MatchString(w.name) {
			continue
		}
		var times [2][]float64
		for turn := range 2 * r.rounds {
			e := (turn + turn/2) % 2 // each goes first in every other round
			micros, err := r.turn(w, engines[e])
			if err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
			times[e] = append(times[e], micros)
		}
		ours, theirs := median(times[0]), median(times[1])
		if _, err := fmt.Fprintf(out, "| %s | %.3f | %.3f | %.2fx |\n", w.name, ours, theirs, theirs/ours); err != nil {
			return err
		}
	}
	return nil
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// turn runs a workload once, and closes and removes the stores that it made.
func (r *race) turn(w workload, open engine) (float64, error) {
	root, err := os.MkdirTemp(r.dir, "raftrace")
	if err != nil {
		return 0, err
	}
	var opened []io.Closer
	micros, err := w.run(func() (store, error) {
		dir, err := os.MkdirTemp(root, "")
		if err != nil {
			return nil, err
		}
		s, closer, err := open(dir)
		if err == nil {
			opened = append(opened, closer)
		}
		return s, err
	})
	for _, c := range opened {
		err = errors.Join(err, c.Close())
	}
	return micros, errors.Join(err, os.RemoveAll(root))
}
