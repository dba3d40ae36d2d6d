package memfs

import (
	"errors"
	"io/fs"
)

// Kind says which call an Op is.
type Kind string

// The calls that hooks see. Open stands for OpenMapped too.
const (
	Create   Kind = "create"
	Open     Kind = "open"
	Remove   Kind = "remove"
	Rename   Kind = "rename"
	Link     Kind = "link"
	Mkdir    Kind = "mkdir"
	List     Kind = "list"
	Stat     Kind = "stat"
	SyncDir  Kind = "syncdir"
	Lock     Kind = "lock"
	Read     Kind = "read"
	Write    Kind = "write"
	Sync     Kind = "sync"
	Truncate Kind = "truncate"
	Map      Kind = "map"
	Close    Kind = "close"
)

// Op is one call. For Rename and Link, Name is the new name.
type Op struct {
	Kind Kind
	Name string
}

// Mutates reports whether the call can change what a crash leaves.
func (op Op) Mutates() bool {
	switch op.Kind {
	case Open, List, Stat, Read, Map, Close:
		return false
	}
	return true
}

// Hooks run on the caller's goroutine with no lock held, so they may block and
// may use the file system. Either may be nil.
type Hooks struct {
	// Before can fail the call by returning an error. The call then has no effect,
	// with three exceptions. Close still closes. An error from Late lets the call act.
	// And a failed Sync forgets its pages, as Linux does: they stay readable, but no
	// later Sync writes them unless they change again.
	Before func(Op) error
	// After runs when the call is over, whether or not it failed.
	After func(Op)
}

// SetHooks takes effect from the next call.
func (m *FS) SetHooks(h Hooks) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hooks = h
}

// Late wraps an error from Hooks.Before so that the call takes effect and then
// fails. A write lands half its bytes, and a Sync some or all of its pages.
func Late(err error) error { return lateError{err} }

type lateError struct{ error }

func (e lateError) Unwrap() error { return e.error }

func isLate(err error) bool { return errors.As(err, new(lateError)) }

// do runs f under the lock and between the hooks, unless they forbid it.
func (m *FS) do(op Op, f func() error) error {
	return m.hooked(op, func(fault error) error {
		if fault != nil && !isLate(fault) {
			return nil
		}
		return f()
	})
}

// hooked is like do, but calls f even if a hook fails the call, and passes it that error.
func (m *FS) hooked(op Op, f func(fault error) error) error {
	m.mu.Lock()
	hooks := m.hooks
	m.mu.Unlock()
	var fault error
	if hooks.Before != nil {
		fault = hooks.Before(op)
	}
	m.mu.Lock()
	err := f(fault)
	m.mu.Unlock()
	if hooks.After != nil {
		hooks.After(op)
	}
	if fault != nil {
		err = fault
	}
	if err != nil {
		return &fs.PathError{Op: string(op.Kind), Path: op.Name, Err: err}
	}
	return nil
}
