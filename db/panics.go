package db

import (
	"fmt"
	"runtime/debug"
)

// A Comparer or Clock is the caller's code, and may panic. In the caller's own
// goroutine the panic goes on, once every lock and view has been given back. In
// a worker nobody could recover it, so there it becomes a background error.

// catch returns f's error, or its panic as an error.
func catch(f func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("panic in background work: %w\n%s", cause, debug.Stack())
		default:
			err = fmt.Errorf("panic in background work: %v\n%s", cause, debug.Stack())
		}
	}()
	return f()
}

// undoOnPanic calls f, and then undo only if f did not return.
func undoOnPanic(f, undo func()) {
	returned := false
	defer func() {
		if !returned {
			undo()
		}
	}()
	f()
	returned = true
}
