// Package iterator defines iterators, and builds them from arrays and from
// other iterators.
package iterator

import (
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// ErrIterReleased is the error of this package's iterators if they are moved after Release.
var ErrIterReleased = errors.New("leveldb/iterator: iterator released")

// IteratorSeeker is the moves. Each reports whether it has come to a pair.
//
// A new iterator stands before the first pair. After running off one end, a
// move the other way comes back to the pair at that end.
type IteratorSeeker interface {
	First() bool
	Last() bool
	// Seek moves to the first pair at or after key.
	Seek(key []byte) bool
	Next() bool
	Prev() bool
}

// CommonIterator is what iterators over pairs and over indexes share.
type CommonIterator interface {
	IteratorSeeker
	util.Releaser
	util.ReleaseSetter
	// Valid reports whether the iterator is at a pair.
	Valid() bool
	// Error returns what has stopped the iterator. Reaching an end is no error.
	Error() error
}

// Iterator walks pairs in the order of their keys. It is for one goroutine at a
// time, and should be released.
type Iterator interface {
	CommonIterator
	// Key returns the current key, or nil. It is good until the next move.
	Key() []byte
	// Value returns the current value, or nil. It is good until the next move.
	Value() []byte
}

// ErrorCallbackSetter is a merged or indexed iterator.
type ErrorCallbackSetter interface {
	// SetErrorCallback passes each error of an input to f, even one that the
	// iterator skips. f may be nil.
	SetErrorCallback(f func(err error))
}

// status is the state that all of this package's iterators have.
type status struct {
	util.BasicReleaser
	err error
}

func (s *status) Error() error { return s.err }

// ready reports whether the iterator can move.
func (s *status) ready() bool {
	if s.err == nil && s.Released() {
		s.err = ErrIterReleased
	}
	return s.err == nil
}

// composite is the status of an iterator that reads others.
type composite struct {
	status
	strict  bool // damage in an input stops it, as any other error does
	onError func(error)
}

func (c *composite) SetErrorCallback(f func(err error)) { c.onError = f }

// noteError records why an input found no pair. Damage is passed over if canSkip
// is set and the iterator is not strict.
func (c *composite) noteError(err error, canSkip bool) {
	if err == nil {
		return
	}
	if c.onError != nil {
		c.onError(err)
	}
	if c.strict || !canSkip || !errors.IsCorrupted(err) {
		c.err = err
	}
}
