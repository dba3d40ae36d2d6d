package leveldb

import (
	"bytes"
	"crypto/rand"
	"errors"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/dashkv/dashkv/db"
)

// deletion is the value that stands for a deleted key in a scratch. It is random
// and never shown to a caller, so no value equals it, and values need no tag.
var deletion = []byte(rand.Text())

// scratch is a database of its own that holds a transaction's changes. Iterators
// may outlive the transaction, so it counts its users.
type scratch struct {
	*db.DB
	owner *DB
	dir   string // empty in memory
	users int    // guarded by owner.scratches
}

// scratches is the scratch databases that are in use.
type scratches struct {
	sync.Mutex
	open map[*scratch]struct{}
	made int
}

// scratchRoot is the folder for those on disk. Open removes what a crash left in it.
func (d *DB) scratchRoot() string { return filepath.Join(d.place.Dir, "dashkv-transactions") }

// newScratch returns an empty scratch with one user.
func (d *DB) newScratch(onDisk bool) (*scratch, error) {
	all := &d.scratches
	all.Lock()
	defer all.Unlock()
	s := &scratch{owner: d, users: 1}
	// An open table is mapped, and what has been read of it counts as the
	// process's memory. So few stay open.
	o := &db.Options{Comparer: d.order.forEngine(), CacheSize: 1 << 20, OpenFiles: 8, WriteBufferSize: maxTransactionInMemory}
	dir := "scratch"
	if onDisk {
		all.made++
		s.dir = filepath.Join(d.scratchRoot(), strconv.Itoa(all.made))
		dir = s.dir
		if err := os.RemoveAll(dir); err != nil {
			return nil, err
		}
	} else {
		o.Memory = db.NewMemory()
	}
	var err error
	s.DB, err = db.Open(dir, o)
	if err != nil {
		return nil, err
	}
	if all.open == nil {
		all.open = map[*scratch]struct{}{}
	}
	all.open[s] = struct{}{}
	return s, nil
}

func (s *scratch) isDeletion(value []byte) bool { return bytes.Equal(value, deletion) }

// changes yields the changes in the order of their keys.
func (s *scratch) changes() iter.Seq2[db.Change, error] {
	return func(yield func(db.Change, error) bool) {
		for p, err := range s.All(nil) {
			c := db.Change{Key: p.Key, Value: p.Value}
			if s.isDeletion(p.Value) {
				c = db.Change{Key: p.Key, Delete: true}
			}
			if !yield(c, err) {
				return
			}
		}
	}
}

func (s *scratch) acquire() {
	s.owner.scratches.Lock()
	defer s.owner.scratches.Unlock()
	s.users++
}

func (s *scratch) release() {
	all := &s.owner.scratches
	all.Lock()
	defer all.Unlock()
	s.users--
	if _, open := all.open[s]; open && s.users == 0 {
		all.drop(s)
	}
}

// dropAll removes those that iterators still use.
func (all *scratches) dropAll() {
	all.Lock()
	defer all.Unlock()
	for s := range all.open {
		all.drop(s)
	}
}

// drop needs the lock. A failure loses nothing and has no caller to go to.
func (all *scratches) drop(s *scratch) {
	delete(all.open, s)
	err := s.Close()
	if s.dir != "" {
		err = errors.Join(err, os.RemoveAll(s.dir))
		_ = os.Remove(filepath.Dir(s.dir)) // it stays while another scratch is in it
	}
	if err != nil {
		s.owner.logger.Warn("removing a transaction's files failed", "error", err)
	}
}
