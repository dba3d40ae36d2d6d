package vfs

import (
	"errors"
	"runtime/debug"
)

// ErrFault reports that mapped memory could not be reached.
var ErrFault = errors.New("mapped file is truncated or unreadable")

// Guard runs f, which touches mapped files, and turns a memory fault in it
// into ErrFault. Other panics pass through.
func Guard(f func()) (err error) {
	was := debug.SetPanicOnFault(true)
	finished := false
	defer func() {
		debug.SetPanicOnFault(was)
		if finished {
			return
		}
		r := recover()
		if _, fault := r.(interface{ Addr() uintptr }); fault {
			err = ErrFault
		} else if r != nil {
			panic(r)
		}
	}()
	f()
	finished = true
	return nil
}
