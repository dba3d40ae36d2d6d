package list

import (
	"errors"
	"runtime"
	"sync"
	"weak"

	"github.com/dashkv/dashkv/db"
)

// shared is what all handles on one list have in common.
type shared struct {
	name string
	// ready holds a token when a blocked pop should try again. A token wakes one
	// waiter, which puts a new token there when it returns.
	ready chan struct{}

	mu    sync.Mutex // held across a whole operation, its write included
	state *state     // nil until it is needed, and after a failure
}

type identity struct {
	db   *db.DB
	name string
}

// registry finds the shared part of every list that has a reachable handle.
var registry = struct {
	sync.Mutex
	lists map[identity]weak.Pointer[shared]
}{lists: map[identity]weak.Pointer[shared]{}}

// share returns the shared part of a list, and makes it if no handle has it.
func share(d *db.DB, name string) *shared {
	id := identity{db: d, name: name}
	registry.Lock()
	defer registry.Unlock()
	s := registry.lists[id].Value()
	if s == nil {
		s = &shared{name: name, ready: make(chan struct{}, 1)}
		registry.lists[id] = weak.Make(s)
		runtime.AddCleanup(s, unshare, id)
	}
	return s
}

func unshare(id identity) {
	registry.Lock()
	defer registry.Unlock()
	if registry.lists[id].Value() == nil { // else the list has been opened again
		delete(registry.lists, id)
	}
}

// do runs op on the list and commits what it changed.
func (l *List) do(op func(*state) error) error {
	l.s.mu.Lock()
	defer l.s.mu.Unlock()
	return l.doLocked(op)
}

func (l *List) doLocked(op func(*state) error) (err error) {
	// Operations change the state in place, so it is put back only once the
	// database agrees with it. After a failure the next one reads it afresh.
	s := l.s.state
	l.s.state = nil
	if s == nil {
		s, err = load(l.db, l.s.name)
		if err != nil {
			return err
		}
	}
	result := op(s)
	if result != nil && !refused(result) {
		return result
	}
	if err := s.commit(l.db, &l.write); err != nil {
		return err
	}
	l.s.state = s
	if s.len() > 0 {
		l.s.wake()
	}
	return result
}

// refused reports whether an operation ended before it changed anything.
func refused(err error) bool {
	return errors.Is(err, ErrEmpty) || errors.Is(err, ErrIndex) || errors.Is(err, ErrPivot)
}

// doForLen runs op as do does, and returns the list's length afterwards.
func (l *List) doForLen(op func(*state) error) (length int, err error) {
	err = l.do(func(s *state) error {
		err := op(s)
		length = s.len()
		return err
	})
	if err != nil {
		return 0, err
	}
	return length, nil
}

func (s *shared) wake() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}
