// Package util holds key ranges, releasers and a few small tools.
package util

import (
	"bytes"
	"errors"
)

// The values that SetReleaser panics with. Their text is goleveldb's, letter
// for letter.
var (
	ErrReleased    = errors.New("leveldb: resource already relesed")
	ErrHasReleaser = errors.New("leveldb: releaser already defined")
)

// Range is the keys from Start up to, but not including, Limit. A nil end is open.
type Range struct {
	Start []byte
	Limit []byte
}

// BytesPrefix returns the range of the keys that start with prefix, in byte order.
func BytesPrefix(prefix []byte) *Range {
	for n := len(prefix); n > 0; n-- {
		if prefix[n-1] != 0xff {
			limit := bytes.Clone(prefix[:n])
			limit[n-1]++
			return &Range{Start: prefix, Limit: limit}
		}
	}
	return &Range{Start: prefix}
}

// Releaser holds something until Release, which may be called more than once.
type Releaser interface {
	Release()
}

// ReleaseSetter passes its own release on to another Releaser.
type ReleaseSetter interface {
	// SetReleaser names that Releaser, or none if it is nil. It panics after
	// Release, and if one is named already.
	SetReleaser(releaser Releaser)
}

// BasicReleaser is a Releaser and ReleaseSetter to embed.
type BasicReleaser struct {
	next Releaser
	done bool
}

// Released reports whether Release has been called.
func (r *BasicReleaser) Released() bool { return r.done }

// Release passes the first call on to the Releaser that was set, if any.
func (r *BasicReleaser) Release() {
	next := r.next
	r.next = nil
	r.done = true
	if next != nil {
		next.Release()
	}
}

// SetReleaser implements ReleaseSetter.
func (r *BasicReleaser) SetReleaser(releaser Releaser) {
	switch {
	case r.done:
		panic(ErrReleased)
	case r.next != nil && releaser != nil:
		panic(ErrHasReleaser)
	}
	r.next = releaser
}

// NoopReleaser holds nothing.
type NoopReleaser struct{}

// Release does nothing.
func (NoopReleaser) Release() {}
