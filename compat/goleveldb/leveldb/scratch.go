package leveldb

import (
	"bytes"
	"crypto/rand"
	"errors"
	"iter"
	"os"
	"path/filepath"
	"sync"

	"github.com/dashkv/dashkv/db"
)

// tombstone is the value that stands for a deleted key in a scratch. It is random
// and never shown to a caller, so no value equals it, and values need no tag.
var tombstone = []byte(rand.Text())

// scratch is a temporary database that holds a transaction's changes. Iterators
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
}

// scratchRoot is the folder for scratches on disk. Open removes what a crash left in it.
func (d *DB) scratchRoot() string { return filepath.Join(d.place.Dir, "dashkv-transactions") }

// newScratch returns an empty scratch with one user.
func (d *DB) newScratch(onDisk bool) (*scratch, error) {
	all := &d.scratches
	all.Lock()
	defer all.Unlock()
	s := &scratch{owner: d, users: 1}
	// Few tables stay open, because the mapped pages of an open table count as
	// the process's memory.
	o := &db.Options{Comparer: d.order.forEngine(), CacheSize: 1 << 20, OpenFiles: 8, WriteBufferSize: maxTransactionInMemory}
	dir := "scratch"
	if onDisk {
		// The name is random, because after a rename of the directory another
		// database may be using the same path.
		s.dir = filepath.Join(d.scratchRoot(), rand.Text())
		dir = s.dir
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

func (s *scratch) isTombstone(value []byte) bool { return bytes.Equal(value, tombstone) }

// changes yields the changes in the order of their keys.
func (s *scratch) changes() iter.Seq2[db.Change, error] {
	return func(yield func(db.Change, error) bool) {
		for p, err := range s.All(nil) {
			c := db.Change{Key: p.Key, Value: p.Value}
			if s.isTombstone(p.Value) {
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

// dropAll removes every scratch, even one that an iterator still uses.
func (all *scratches) dropAll() {
	all.Lock()
	defer all.Unlock()
	for s := range all.open {
		all.drop(s)
	}
}

// drop closes s and removes its files. The caller holds the lock. A failure loses
// no data, so it is only logged.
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
