package replica

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// life lets any part of a node stop it, and keeps the first reason.
type life struct {
	logger   *slog.Logger
	stopping chan struct{}
	once     sync.Once
	// These are set before stopping is closed.
	fault  error // nil if the node was closed
	reason error // wraps ErrStopped and the fault
}

// stop starts the shutdown, and returns the error for calls from now on. It
// waits for nothing, so it may be called under any lock.
func (l *life) stop(fault error) error {
	l.once.Do(func() {
		l.fault, l.reason = fault, ErrStopped
		if fault != nil {
			l.reason = fmt.Errorf("%w: %w", ErrStopped, fault)
			l.logger.Error("a fault stops the node", "error", fault)
		}
		close(l.stopping)
	})
	return l.reason
}

// err returns nil until the node starts to stop.
func (l *life) err() error {
	select {
	case <-l.stopping:
		return l.reason
	default:
		return nil
	}
}

// check returns why a call must not start, if there is a reason.
func (l *life) check(ctx context.Context) error {
	if err := l.err(); err != nil {
		return err
	}
	return ctx.Err()
}

const pollInterval = 5 * time.Millisecond

// poll waits until done returns true or an error.
func (l *life) poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if err := l.check(ctx); err != nil {
			return err
		}
		if ok, err := done(); ok || err != nil {
			return err
		}
		time.Sleep(pollInterval)
	}
}
