package list

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
)

// Every goroutine opens handles of its own as it goes, while the collector
// drops the old ones.
func TestProducersAndConsumers(t *testing.T) {
	const workers, each = 4, 1500
	d := open(t, t.TempDir(), nil)
	handle := func() *List { return must(Open(d, "q", &Options{NodeSize: 7, CompressDepth: 1})) }
	var taken [workers][each]atomic.Int32
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			for i := range each {
				must(handle().Push(Tail, fmt.Append(nil, w, i)))
				if i%500 == 0 {
					runtime.GC()
				}
			}
		})
		wg.Go(func() {
			var next [workers]int
			for range each {
				var from, i int
				must(fmt.Sscan(string(must(handle().PopWait(t.Context(), Head))), &from, &i))
				if taken[from][i].Add(1) > 1 || i < next[from] {
					t.Errorf("element %d of producer %d came twice or out of order", i, from)
				}
				next[from] = i + 1
			}
		})
	}
	wg.Wait()
	if left := pairs(t, d, nil); len(left) > 0 {
		t.Errorf("%d keys left", len(left))
	}
}

// block starts a PopWait and returns once it has found the list empty.
func block(ctx context.Context, l *List) <-chan error {
	done, waiting := make(chan error, 1), make(chan struct{})
	watchedCtx := watched{Context: ctx, asked: sync.OnceFunc(func() { close(waiting) })}
	go func() { done <- errOf(l.PopWait(watchedCtx, Head)) }()
	<-waiting
	return done
}

type watched struct {
	context.Context
	asked func()
}

func (w watched) Done() <-chan struct{} {
	w.asked()
	return w.Context.Done()
}

func TestPopWaitWakesWithoutPolling(t *testing.T) {
	defer func(d time.Duration) { closePoll = d }(closePoll)
	closePoll = time.Hour
	l := newList(t, nil)
	ctx, cancel := context.WithCancel(t.Context())
	quitter := block(ctx, l)
	waiters := []<-chan error{block(t.Context(), l), block(t.Context(), l), block(t.Context(), l)}
	cancel()
	must(must(Open(l.db, "l", nil)).Push(Tail, words("a b c")...))
	if err := <-quitter; !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled wait: %v", err)
	}
	for _, done := range waiters {
		ok(t, <-done)
	}
	must(l.Push(Tail, nil))
	if _, err := l.PopWait(ctx, Head); !errors.Is(err, context.Canceled) || must(l.Len()) != 1 {
		t.Errorf("a wait with an ended context took an element: %v", err)
	}
}

func TestPopWaitEndsWithTheDatabase(t *testing.T) {
	l := newList(t, nil)
	done := block(t.Context(), l)
	ok(t, l.db.Close())
	if err := <-done; !errors.Is(err, db.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestUnusedListsAreForgotten(t *testing.T) {
	d := open(t, t.TempDir(), nil)
	must(must(Open(d, "l", nil)).Push(Tail, nil))
	for range 1000 {
		runtime.GC()
		registry.Lock()
		_, known := registry.lists[identity{d, "l"}]
		registry.Unlock()
		if !known {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
	t.Error("the registry still holds a list that has no handle")
}
