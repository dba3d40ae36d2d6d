package replica

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// lifecycle lets any part of a node stop the node, and remembers the first reason.
type lifecycle struct {
	logger   *slog.Logger
	stopping chan struct{}
	once     sync.Once
	// These are set before stopping is closed.
	fault  error // nil if the node was closed
	reason error // wraps ErrStopped and the fault
}

// stop starts the shutdown. fault is its cause, or nil for Close. It returns the
// error that calls get from now on. It never waits, so it is safe under any lock.
func (l *lifecycle) stop(fault error) error {
	l.once.Do(func() {
		l.fault = fault
		l.reason = ErrStopped
		if fault != nil {
			l.reason = fmt.Errorf("%w: %w", ErrStopped, fault)
			l.logger.Error("a fault stops the node", "error", fault)
		}
		close(l.stopping)
	})
	return l.reason
}

// err returns nil until the node starts to stop.
func (l *lifecycle) err() error {
	select {
	case <-l.stopping:
		return l.reason
	default:
		return nil
	}
}

// check returns an error if the node is stopping or ctx has ended.
func (l *lifecycle) check(ctx context.Context) error {
	if err := l.err(); err != nil {
		return err
	}
	return ctx.Err()
}

const pollInterval = 5 * time.Millisecond

// poll waits until done returns true or an error.
func (l *lifecycle) poll(ctx context.Context, done func() (bool, error)) error {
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
