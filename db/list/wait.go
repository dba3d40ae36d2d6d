package list

import (
	"context"
	"errors"
	"time"
)

// closePoll is how often a blocked pop checks that the database is still open.
var closePoll = 250 * time.Millisecond

// PopWait is Pop, except that it waits while the list is empty. It gives up
// with the context's error, having taken nothing, or with db.ErrClosed soon
// after the database closes. Waiters are served in no fixed order.
func (l *List) PopWait(ctx context.Context, from End) ([]byte, error) {
	var poll <-chan time.Time
	for ctx.Err() == nil {
		elem, err := l.Pop(from)
		if err == nil {
			return elem, nil // and Pop has woken the next waiter if more are left
		}
		if !errors.Is(err, ErrEmpty) {
			l.s.wake()
			return nil, err
		}
		if poll == nil {
			poll = time.Tick(closePoll)
		}
		select {
		case <-l.s.ready:
		case <-poll:
		case <-ctx.Done():
		}
	}
	l.s.wake()
	return nil, ctx.Err()
}
