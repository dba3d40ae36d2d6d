package db

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/internal/manifest"
)

// statsRecorder keeps the counters and background errors that Stats reports. Its
// lock is held only briefly, so Stats never waits for a writer or a worker.
type statsRecorder struct {
	tally *writeTally // what counters does not include yet

	mu       sync.Mutex
	counters Stats
	// Why each kind of work is failing now, if it is.
	flushErr, compactionErr, deletionErr error
	unclaimedErr                         error // the last that no call could return
}

// writeTally counts recent writes in one word, so that a write pays for one atomic
// store and takes no further lock. The high half is bytes of log, and the low half
// is bytes of keys and values. Only the holder of the write lock changes it.
type writeTally struct{ atomic.Uint64 }

const (
	tallyShift = 32
	// A tally is drained once it reaches this, so no batch can overflow it.
	tallyLimit = 1 << 20 << tallyShift
)

func (s *Stats) addTally(tally uint64) {
	s.LogBytes += int64(tally >> tallyShift)
	s.UserBytes += int64(uint32(tally))
}

func (r *statsRecorder) init(tally *writeTally) {
	r.tally = tally
	r.counters.Levels = make([]LevelStats, manifest.Levels)
}

// read returns a Stats that has the counters and the background error.
func (r *statsRecorder) read() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.counters
	s.Levels = slices.Clone(s.Levels)
	s.addTally(r.tally.Load())
	if err := errors.Join(r.flushErr, r.compactionErr, r.deletionErr, r.unclaimedErr); err != nil {
		s.BackgroundError = textError{err}
	}
	return s
}

// drainTally moves the tally into the counters. The caller holds the write lock.
func (r *statsRecorder) drainTally() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.addTally(r.tally.Swap(0))
}

func (r *statsRecorder) addStall(took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Stalled += took
	r.counters.WriteDelays++
}

func (r *statsRecorder) addPause(took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Paced += took
	r.counters.WriteDelays++
}

func (r *statsRecorder) addFlush(written int64, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Flushes++
	r.counters.Levels[0].BytesWritten += written
	r.counters.Levels[0].CompactionTime += took
}

func (r *statsRecorder) addCompaction(into int, read, written int64, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Compactions++
	level := &r.counters.Levels[into]
	level.BytesRead += read
	level.BytesWritten += written
	level.CompactionTime += took
}

func (r *statsRecorder) addMove() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Moves++
}

// addBulkTables counts the tables that an ingest or a DeleteRange has written.
func (r *statsRecorder) addBulkTables(added []manifest.Placed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range added {
		r.counters.Levels[t.Level].BytesWritten += t.Size
	}
}

// addIngested counts the bytes of an ingest's keys and values.
func (r *statsRecorder) addIngested(bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.UserBytes += bytes
}

func (r *statsRecorder) setFlushError(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flushErr = err
}

// setCompactionError records the result of a compaction. Damage does not go away,
// so only setDamage replaces a report of it.
func (r *statsRecorder) setCompactionError(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !errors.Is(r.compactionErr, ErrCorrupt) {
		r.compactionErr = err
	}
}

// setDamage records that compaction has met a damaged table.
func (r *statsRecorder) setDamage(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.compactionErr = err
}

func (r *statsRecorder) compactionError() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.compactionErr
}

func (r *statsRecorder) setDeletionError(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.deletionErr = err
}

func (r *statsRecorder) setUnclaimedError(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unclaimedErr = err
}
