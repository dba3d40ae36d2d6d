package db

import (
	"errors"
	"sync"
	"sync/atomic"
)

// maxColdReads is how many reads one GetMany has waiting for the disk at a time.
const maxColdReads = 32

// GetMany returns the values of several keys, in the order of keys, all as of the
// same moment. The value of an absent key is nil, and that of a present key is never
// nil, even if it is empty. The caller owns the values.
//
// Once a lookup has had to wait for the disk, the remaining ones run in parallel. So
// GetMany is faster than a loop of Gets when the data is not in memory.
func (d *DB) GetMany(keys [][]byte) ([][]byte, error) {
	c := d.newCursor(nil, nil) // for its view, sequence number and time
	defer c.close()
	if c.err != nil {
		return nil, c.err
	}
	m := &multiGet{cursor: c, keys: keys, values: make([][]byte, len(keys))}
	var err error
	for i := 0; i < len(keys) && err == nil; i++ {
		if d.store.Cold() && len(keys)-i > 1 {
			err = m.overlap(i)
			break
		}
		err = m.lookUp(&c.reader, i)
	}
	if d.closed.Load() {
		return nil, ErrClosed
	} else if err != nil {
		return nil, err
	}
	return m.values, nil
}

// multiGet is one call of GetMany. Its goroutines only read the cursor.
type multiGet struct {
	cursor       *cursor
	keys, values [][]byte
}

func (m *multiGet) lookUp(r *reader, i int) (err error) {
	c := m.cursor
	if c.db.opts.EquivalentKeys { // the database is read-only, so every moment is the same
		m.values[i], err = c.db.Get(m.keys[i])
		if errors.Is(err, ErrNotFound) {
			return nil
		}
		return err
	}
	defer r.finder.Release()
	e, err := r.find(c.db, c.view, m.keys[i], c.seq)
	if err == nil && e != nil && e.Live(c.now) {
		m.values[i] = append([]byte{}, e.UserValue()...)
	}
	return err
}

// overlap looks up the keys from first on in several goroutines. It returns one of
// their errors, if there are any.
func (m *multiGet) overlap(first int) error {
	d := m.cursor.db
	var taken atomic.Int64
	var failure atomic.Pointer[error]
	var running sync.WaitGroup
	work := func() error {
		r := d.readers.Get().(*reader)
		defer d.readers.Put(r)
		for failure.Load() == nil {
			i := first + int(taken.Add(1)) - 1
			if i >= len(m.keys) {
				break
			}
			if err := m.lookUp(r, i); err != nil {
				return err
			}
		}
		return nil
	}
	for range min(len(m.keys)-first, maxColdReads) {
		running.Go(func() {
			if err := catch(work); err != nil {
				failure.CompareAndSwap(nil, &err)
			}
		})
	}
	running.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}
