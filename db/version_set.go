package db

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// versionSet owns the MANIFEST, and hands out file numbers. A version is the set of
// tables in each level. Every change of version goes through commit, one at a time.
type versionSet struct {
	db            *DB
	nextFile      atomic.Uint64
	currentFormat atomic.Int32 // see format; changed under mu and the write lock

	mu     sync.Mutex
	header manifest.Header
	writer *manifest.Writer // nil after a failure
	// pendingObsolete is the files that become obsolete once a new MANIFEST is
	// current. Until then, recovery from a crash might need them.
	pendingObsolete []string
}

// versionChange is one step from a version to the next. Its new tables are durable.
type versionChange struct {
	edit    *manifest.Edit
	flushed []*mem      // the oldest memtables, which the new tables replace
	lastSeq keys.SeqNum // of the entries that reach a table for the first time
	// unlogged says that those entries were never in a log or a memtable, and become
	// visible with this change. The committer holds the write lock.
	unlogged bool
	// compaction says that every key keeps its newest entry, unless that has expired.
	compaction bool
}

func (s *versionSet) init(d *DB) { s.db = d }

// newFileNum returns a number that no file has had.
func (s *versionSet) newFileNum() files.Num { return s.reserveFileNums(1) }

// reserveFileNums returns the first of n such numbers in a row.
func (s *versionSet) reserveFileNums(n uint64) files.Num { return files.Num(s.nextFile.Add(n) - n) }

// nextFileNum returns a number that is above all those handed out so far.
func (s *versionSet) nextFileNum() files.Num { return files.Num(s.nextFile.Load()) }

func (s *versionSet) setNextFileNum(num files.Num) { s.nextFile.Store(uint64(num)) }

// format returns the database's format. It needs no lock.
func (s *versionSet) format() manifest.Format { return manifest.Format(s.currentFormat.Load()) }

func (s *versionSet) setFormat(f manifest.Format) { s.currentFormat.Store(int32(f)) }

// commit records c in the MANIFEST and then shows it to readers.
//
// If writing the MANIFEST fails, the edit may still count after a crash. So the
// tables of both outcomes stay on disk until a new MANIFEST is current.
func (s *versionSet) commit(c versionChange) error {
	d := s.db
	s.mu.Lock()
	defer s.mu.Unlock()
	added := difference(c.edit.Added, c.edit.Removed)
	removed := difference(c.edit.Removed, c.edit.Added)
	h := s.header
	h.LastSeq = max(h.LastSeq, c.lastSeq)
	for _, m := range c.flushed {
		if m.log != nil {
			h.Log = max(h.Log, m.log.num+1)
		}
	}
	var version *manifest.Version
	var err error
	undoOnPanic(func() { version, err = d.views.version().Apply(c.edit) }, func() {
		for _, t := range added {
			d.deleter.add(d.tablePath(t.Num))
		}
	})
	if err == nil {
		err = s.record(h, c.edit, version)
	}
	if err != nil {
		for _, t := range added {
			s.pendingObsolete = append(s.pendingObsolete, d.tablePath(t.Num))
		}
		return err
	}
	d.views.install(c, version, added, removed)
	d.deleter.schedule()
	d.compactor.schedule()
	return nil
}

// difference returns the tables of a that are not in b.
func difference(a, b []manifest.Placed) (only []*manifest.Table) {
	inB := make(map[files.Num]bool, len(b))
	for _, t := range b {
		inB[t.Num] = true
	}
	for _, t := range a {
		if !inB[t.Num] {
			only = append(only, t.Table)
		}
	}
	return only
}

// record durably writes e, which leads to h and v. The caller holds mu.
func (s *versionSet) record(h manifest.Header, e *manifest.Edit, v *manifest.Version) error {
	if s.writer == nil || s.writer.Outgrown(s.db.opts.manifestSize) || !e.Fits() {
		return s.replaceManifest(h, v)
	}
	h.NextFile = s.nextFileNum()
	if err := s.writer.Append(h, e); err != nil {
		return errors.Join(err, s.abandonManifest())
	}
	s.header = h
	return nil
}

// abandonManifest stops writing to the MANIFEST. The caller holds mu.
func (s *versionSet) abandonManifest() error {
	w := s.writer
	if w == nil {
		return nil
	}
	s.writer = nil
	s.pendingObsolete = append(s.pendingObsolete, files.Manifest.Path(s.db.dir, w.Num))
	return w.Close()
}

// replaceManifest starts a new MANIFEST from h and v. The caller holds mu.
func (s *versionSet) replaceManifest(h manifest.Header, v *manifest.Version) error {
	d := s.db
	if err := s.abandonManifest(); err != nil {
		// The new one does not depend on it.
		d.opts.Logger.Warn("closing the old MANIFEST failed", "dir", d.dir, "error", err)
	}
	num := s.newFileNum()
	h.NextFile = s.nextFileNum()
	w, mayBeCurrent, err := manifest.Create(d.fs, d.dir, num, h, v)
	if err != nil {
		d.deleter.add(files.Temp.Path(d.dir, num))
		path := files.Manifest.Path(d.dir, num)
		if mayBeCurrent {
			s.pendingObsolete = append(s.pendingObsolete, path)
		} else {
			d.deleter.add(path)
		}
		return err
	}
	d.deleter.add(s.pendingObsolete...)
	s.pendingObsolete = nil
	s.writer = w
	s.header = h
	return nil
}

// createManifest writes the MANIFEST that ends recovery, and makes the files in
// superseded obsolete. After an error, mayBeCurrent says that it may count all the same.
func (s *versionSet) createManifest(h manifest.Header, v *manifest.Version, superseded []string) (mayBeCurrent bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pendingObsolete = superseded
	err = s.replaceManifest(h, v)
	return len(s.pendingObsolete) > len(superseded), err
}

// ensureManifest replaces a MANIFEST that has failed. Work that writes tables
// calls it first, so that tables which cannot be committed do not pile up.
func (s *versionSet) ensureManifest() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer != nil {
		return nil
	}
	return s.replaceManifest(s.header, s.db.views.version())
}

// switchFormat records f in a new MANIFEST. If that fails the disk may have either
// format, so memory keeps to format 1. The caller holds the write lock.
func (s *versionSet) switchFormat(f manifest.Format) error {
	s.db.hasDeadlines.Store(true)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.header.Format = manifest.Format1
	h := s.header
	h.Format = f
	err := s.replaceManifest(h, s.db.views.version())
	s.setFormat(s.header.Format)
	return err
}

// freeze holds up every commit until thaw. It returns the header that the MANIFEST
// ends with. intact is false if the MANIFEST has failed, and is yet to be replaced.
func (s *versionSet) freeze() (h manifest.Header, intact bool) {
	s.mu.Lock()
	return s.header, s.writer != nil
}

func (s *versionSet) thaw() { s.mu.Unlock() }

// needsLog reports whether recovery would need the log with this number.
func (s *versionSet) needsLog(num files.Num) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return num >= s.header.Log
}

// close closes the MANIFEST. No commit may follow.
func (s *versionSet) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer == nil {
		return nil
	}
	return s.writer.Close()
}
