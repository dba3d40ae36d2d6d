package vfs

import "sync/atomic"

// Residency guesses, from the latest reads, whether a database's files lie in
// the system's page cache.
//
// A mapping is the quickest way to a page that does, and the worst way to one
// that does not: a goroutine in a page fault keeps its processor until the disk
// answers. So reads use system calls until enough in a row have not waited.
//
// The zero Residency trusts no mapping yet. It is safe for concurrent use.
type Residency struct {
	streak atomic.Int32 // reads by system call since one waited, up to warmStreak
	waited atomic.Bool  // some read has

	// read counts bytes. Sources take the stripes in turn, so that readers of
	// different files seldom share a cache line.
	read [16]struct {
		_ [64]byte
		atomic.Int64
	}
	sources atomic.Uint32
}

// BytesRead returns what its Sources have read, from the disk or from memory.
func (r *Residency) BytesRead() (total int64) {
	for i := range r.read {
		total += r.read[i].Load()
	}
	return total
}

func (r *Residency) nextCounter() *atomic.Int64 {
	return &r.read[r.sources.Add(1)%uint32(len(r.read))].Int64
}

const (
	// With one read in a hundred going to the disk, such a streak is rare.
	warmStreak = 256
	// A slow mapped read may only have lost its core. This many system calls
	// find out.
	recheckReads = 8
)

// Cold reports whether reads have lately waited for the disk.
func (r *Residency) Cold() bool { return r.waited.Load() && r.streak.Load() < warmStreak-recheckReads }

func (r *Residency) warm() bool { return r.streak.Load() >= warmStreak }

// note counts a read by system call.
func (r *Residency) note(waited bool) {
	switch {
	case waited:
		r.waited.Store(true)
		r.streak.Store(0)
	case !r.warm():
		r.streak.Add(1)
	}
}

// doubt answers a slow mapped read.
func (r *Residency) doubt() {
	if r.warm() {
		r.streak.Store(warmStreak - recheckReads)
	}
}
