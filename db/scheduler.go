package db

import (
	"runtime"
	"sync"
	"time"

	"github.com/dashkv/dashkv/db/internal/yield"
)

// scheduler runs the background workers, retries their failures, and lets Close
// wait for them. What they do is up to the flusher, the compactor and the fileDeleter.
type scheduler struct {
	db *DB
	// stallTimer ends a writer's wait. Workers fire it when they yield. Only the
	// holder of the write lock may start it.
	stallTimer yield.Timer

	mu      sync.Mutex // keeps join from racing with close
	stop    chan struct{}
	workers sync.WaitGroup
}

// signal wakes a worker. If none is asleep, the next that would sleep does not.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func (s *scheduler) init(d *DB) {
	s.db = d
	s.stop = make(chan struct{})
}

// startWorker starts a goroutine that calls step whenever wake is raised. job
// names the work in the log.
func (s *scheduler) startWorker(job string, wake signal, step func() error) {
	s.workers.Go(func() { s.work(job, wake, step) })
}

// work is a worker's loop. It retries a step that has failed, at intervals that
// grow up to a second.
func (s *scheduler) work(job string, wake signal, step func() error) {
	d := s.db
	var retry <-chan time.Time
	var pause time.Duration
	for {
		select {
		case <-s.stop:
			return
		case <-wake:
		case <-retry:
		}
		runtime.Gosched() // whoever the last step woke is queued behind this goroutine
		err := catch(step)
		if err == nil || d.closed.Load() {
			retry = nil
			pause = 0
			continue
		}
		if pause == 0 {
			d.opts.Logger.Error(job+" failed and will be tried again", "dir", d.dir, "error", err)
		}
		pause = min(max(2*pause, 10*time.Millisecond), time.Second)
		retry = time.After(pause)
	}
}

// join counts the caller as a worker, so that Close waits until it calls leave.
// It fails if the database is closed or read-only.
func (s *scheduler) join() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.db.writable(); err != nil {
		return err
	}
	s.workers.Add(1)
	return nil
}

func (s *scheduler) leave() { s.workers.Done() }

// stopping returns a channel that is closed when the workers are to stop.
func (s *scheduler) stopping() <-chan struct{} { return s.stop }

// newYielder returns a Yielder for one goroutine of background work.
func (s *scheduler) newYielder() *yield.Yielder { return s.stallTimer.NewYielder() }

// wakeWriterAfter calls wake after delay, on time even if workers hold every
// processor. The caller holds the write lock, and must Stop the result.
func (s *scheduler) wakeWriterAfter(delay time.Duration, wake func()) *yield.Call {
	return s.stallTimer.AfterFunc(delay, wake)
}

// sleepWriter is time.Sleep for the holder of the write lock; see wakeWriterAfter.
func (s *scheduler) sleepWriter(delay time.Duration) { s.stallTimer.Sleep(delay) }

// close stops the workers and waits for them. The database is marked as closed
// already, so no other can join.
func (s *scheduler) close() {
	s.mu.Lock()
	close(s.stop)
	s.mu.Unlock()
	s.workers.Wait()
}
