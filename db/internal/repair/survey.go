// Package repair rebuilds a database from the files that remain.
//
// Survey reads everything and changes nothing. Rebuild then writes new tables
// under temporary names, links all that it will not use into a new folder, and
// only then switches to a new MANIFEST and drops the old names. So wherever it
// is interrupted, the old files or the new ones are all there.
package repair

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

// ErrOrder means that the files are sorted in another order.
var ErrOrder = errors.New("set Options.Comparer to match")

// Job is one repair of a directory that the caller has locked.
type Job struct {
	FS        vfs.FS
	Dir       string
	Order     keys.Order
	Comparer  string
	TableType files.Type // that new tables are named as
	// See, if set, is shown the entries that Survey reads.
	See func(*keys.Entry)

	// Results.
	Codec        sstable.Codec // of the newest table that shows one
	Tables, Logs int           // that were used
	Entries      int64         // in the new database
	Lost         []files.Corruption
	SetAside     string

	names    []string
	earlier  Record // of the repair before
	header   manifest.Header
	state    *manifest.State // nil unless a MANIFEST is whole
	obsolete map[files.Num]bool
	layered  bool // the MANIFEST gives the level of every input
	inputs   []input
	logs     []log
	store    *tables.Store
}

// input is a table to be used, with the bounds that it really has.
type input struct {
	manifest.Placed
	entries int64
	damaged bool
}

type log struct {
	num         files.Num
	first, last keys.SeqNum // first is zero if it has no batch
	opened      bool        // by an empty batch, which says that first follows a write
	damaged     bool
}

func (j *Job) lose(path string, offset int64, problem string) {
	j.Lost = append(j.Lost, files.Corruption{File: path, Offset: offset, Problem: problem})
}

func (j *Job) begin(names []string) { j.names, j.store = names, &tables.Store{FS: j.FS, Dir: j.Dir} }

// A file that is missing may have later numbers than all that remain, and may come
// back. So a repair skips this many file and sequence numbers.
const fileGap, seqGap = 1000, 1 << 24

// Survey decides what to use, given the names in the directory.
func (j *Job) Survey(names []string) (err error) {
	j.begin(names)
	if j.earlier, err = ReadRecord(j.FS, j.Dir, names); err != nil {
		return err
	}
	known, err := j.readManifests()
	if err != nil {
		return err
	}
	j.header = manifest.Header{Format: known.Format, Comparer: j.Comparer, LastSeq: known.LastSeq, NextFile: max(known.NextFile, known.Log, 1)}
	if known.Comparer == "" {
		j.lose(filepath.Join(j.Dir, files.Current), 0, fmt.Sprintf("no MANIFEST names the order of keys, so %s is assumed", j.Comparer))
	} else if known.Comparer != j.Comparer {
		return fmt.Errorf("%s is sorted by %q, not by %q; %w", j.Dir, known.Comparer, j.Comparer, ErrOrder)
	}
	for _, name := range names {
		if _, num, ok := files.Parse(name); ok {
			j.header.NextFile = max(j.header.NextFile, num+1)
		}
	}
	for _, num := range files.Numbered(j.names, files.Log) {
		if (known.NeedsLog(num) || j.earlier.Lacked(files.Log.Name(num))) && err == nil {
			err = j.surveyLog(num)
		}
	}
	if err == nil {
		err = j.surveyTables()
	}
	j.Tables, j.Logs = len(j.inputs), len(j.logs)
	if j.layered {
		last := known.LastSeq
		for _, l := range j.logs {
			if l.opened && l.first > last+1 {
				j.lose(files.Log.Path(j.Dir, l.num), 0, fmt.Sprintf("writes %d to %d, which came before it, are lost", last+1, l.first-1))
			}
			last = max(last, l.last)
		}
	}
	j.header.NextFile += fileGap
	if j.header.LastSeq < keys.MaxSeq/2 {
		j.header.LastSeq += seqGap
	}
	return err
}

// Inputs returns the tables that Survey has chosen.
func (j *Job) Inputs() (chosen []*manifest.Table) {
	for _, in := range j.inputs {
		chosen = append(chosen, in.Table)
	}
	return chosen
}

// readManifests returns what the best MANIFEST says: the one that CURRENT
// names, or else the newest that says anything.
func (j *Job) readManifests() (*manifest.State, error) {
	nums := files.Numbered(j.names, files.Manifest)
	slices.Reverse(nums)
	current, err := manifest.Current(j.FS, j.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, files.ErrCorrupt) {
		return nil, err
	}
	if i := slices.Index(nums, current); i > 0 {
		nums = slices.Insert(slices.Delete(nums, i, i+1), 0, current)
	}
	known := &manifest.State{Header: manifest.Header{Format: manifest.Format1}}
	for _, num := range nums {
		remains, obsolete, err := manifest.Salvage(j.FS, j.Dir, num)
		if err != nil {
			return nil, err
		}
		state, err := manifest.Read(j.FS, j.Dir, num)
		if damage, ok := errors.AsType[*files.Corruption](err); ok {
			j.Lost = append(j.Lost, *damage)
		} else if err != nil {
			return nil, err
		}
		switch {
		case known.NextFile != 0: // this one is older, and good only for the order
			known.Comparer, known.Format = remains.Comparer, remains.Format
		case state != nil:
			if j.state, j.obsolete = state, obsolete; state.Ending > wal.Torn {
				j.lose(files.Manifest.Path(j.Dir, num), state.End, state.Ending.String())
			}
			return state, nil
		default:
			known, j.obsolete = remains, obsolete
		}
		if known.Comparer != "" {
			break
		}
	}
	return known, nil
}

func (j *Job) see(e *keys.Entry) error {
	if j.See != nil {
		j.See(e)
	}
	return nil
}

// readLog visits the good batches of a log.
func (j *Job) readLog(num files.Num, visit func(batch.Data) error, lost func(offset int64, problem string)) (err error) {
	f, err := j.FS.Open(files.Log.Path(j.Dir, num))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	var batches batch.Sequence
	r := wal.NewReader(f, f.Size())
	r.Follows = batches.Follows
	return r.Salvage(func(record []byte) error {
		b, err := batches.Parse(record)
		if err == nil {
			return visit(b)
		}
		lost(r.Offset(), err.Error())
		return nil
	}, lost)
}

func (j *Job) surveyLog(num files.Num) error {
	l := log{num: num}
	var e keys.Entry
	err := j.readLog(num, func(b batch.Data) (err error) {
		if l.first == 0 {
			l.first, l.opened = b.Seq(), b.Count() == 0
		}
		for entries := b.Reader(); err == nil && entries.Next(&e); err = j.see(&e) {
			if l.last = max(l.last, e.Seq()); e.Kind() == keys.Expiring {
				j.header.Format = manifest.Format2
			}
		}
		return err
	}, func(offset int64, problem string) {
		l.damaged = true
		j.lose(files.Log.Path(j.Dir, num), offset, problem)
	})
	j.logs, j.header.LastSeq = append(j.logs, l), max(j.header.LastSeq, l.last)
	return err
}

// surveyTables picks the tables to use. An obsolete one would bring deleted
// keys back. So one that a whole MANIFEST does not list is used only on a sign
// that the MANIFEST has lost its last edits: it may have replaced a table that
// is missing, or it has writes that are neither on record nor in a log.
func (j *Job) surveyTables() error {
	present := files.Numbered(j.names, files.Table, files.OldTable)
	listed, firstMissing := map[files.Num]manifest.Placed{}, j.header.NextFile
	if j.layered = j.state != nil; j.layered {
		for _, t := range j.state.Tables {
			listed[t.Num] = t
			if _, ok := slices.BinarySearch(present, t.Num); !ok {
				firstMissing = min(firstMissing, t.Num)
				j.lose(files.Table.Path(j.Dir, t.Num), 0,
					fmt.Sprintf("%v; its keys lie between %.40q and %.40q", tables.ErrMissing, t.Smallest.Key, t.Largest.Key))
			}
		}
	}
	var doubtful []foundTable
	for _, num := range present {
		place, isListed := listed[num]
		if j.obsolete[num] && !isListed {
			continue
		}
		t, err := j.stat(num)
		if err != nil {
			return err
		}
		if isListed {
			t.Size = min(t.Size, place.Size)
		}
		s, err := j.readTable(t, j.see)
		if err != nil {
			return err
		}
		returned := !isListed && j.earlier.Lacked(j.tableName(num))
		if !isListed && !returned && j.state != nil && num < firstMissing && !j.unrecorded(s) {
			continue
		}
		found := foundTable{manifest.Placed{Level: place.Level, Table: t}, s, isListed, returned}
		if !isListed && !returned && j.state != nil && num < firstMissing && j.mayBeUnfinished(s) {
			doubtful = append(doubtful, found)
		} else if err := j.use(found); err != nil {
			return err
		}
	}
	return j.settle(doubtful)
}

// foundTable is a table that has been read.
type foundTable struct {
	manifest.Placed
	summary          *sstable.Summary
	listed, returned bool
}

func (j *Job) use(t foundTable) error {
	s := t.summary
	if s.Misordered {
		return fmt.Errorf("%s has good checksums, but is not sorted by %q; move it away, or %w",
			files.Table.Path(j.Dir, t.Num), j.Comparer, ErrOrder)
	}
	t.Smallest, t.Largest = manifest.Bound{Key: s.First.Key, Trailer: s.First.Trailer}, manifest.Bound{Key: s.Last.Key, Trailer: s.Last.Trailer}
	j.Lost, j.Codec = append(j.Lost, s.Faults...), cmp.Or(s.Codec, j.Codec)
	j.header.LastSeq = max(j.header.LastSeq, s.MaxSeq)
	if s.Expiring {
		j.header.Format = manifest.Format2
	}
	if s.Entries > 0 {
		j.inputs = append(j.inputs, input{t.Placed, s.Entries, len(s.Faults) > 0})
	}
	if t.returned {
		j.layered = false
	} else if j.layered && !t.listed {
		j.layered = false
		j.lose(files.Manifest.Path(j.Dir, j.state.Num), j.state.End,
			fmt.Sprintf("it seems to have lost its last edits, so table %d and others that it does not list are used too", t.Num))
	}
	return nil
}

// mayBeUnfinished reports whether an unrecorded table is from an Ingest or a
// DeleteRange, whose entries all have one sequence number. A flush can give a
// table of one entry too, but that does not leap as far ahead as an ingest does.
func (j *Job) mayBeUnfinished(s *sstable.Summary) bool {
	const leastLeap = 1 << 16
	return s.MinSeq == s.MaxSeq && (s.Entries > 1 || s.MaxSeq-j.state.LastSeq >= leastLeap)
}

// settle uses the doubtful tables whose write must have ended, because a later one
// exists or the MANIFEST's end is damaged. The others could be a part of a write.
func (j *Job) settle(doubtful []foundTable) error {
	latest := j.header.LastSeq
	for _, t := range doubtful {
		if t.summary.MaxSeq < latest || j.state.Ending > wal.Torn {
			if err := j.use(t); err != nil {
				return err
			}
			continue
		}
		j.lose(files.Table.Path(j.Dir, t.Num), 0, "it seems to be from an ingest or a range deletion that did not end, and is left out")
	}
	return nil
}

// unrecorded reports whether a table has writes that are nowhere else. Part of
// a single write does not count: that is an unfinished Ingest or DeleteRange.
func (j *Job) unrecorded(s *sstable.Summary) bool {
	return s.MaxSeq > j.state.LastSeq && (len(s.Faults) == 0 || s.MinSeq < s.MaxSeq) &&
		!slices.ContainsFunc(j.logs, func(l log) bool { return !l.damaged && l.first <= s.MaxSeq && s.MaxSeq <= l.last })
}

// tableName prefers the name that a Store prefers.
func (j *Job) tableName(num files.Num) string {
	if _, ok := slices.BinarySearch(j.names, files.Table.Name(num)); ok {
		return files.Table.Name(num)
	}
	return files.OldTable.Name(num)
}

func (j *Job) stat(num files.Num) (*manifest.Table, error) {
	info, err := j.FS.Stat(filepath.Join(j.Dir, j.tableName(num)))
	if err != nil {
		return nil, err
	}
	return &manifest.Table{Num: num, Size: info.Size()}, nil
}

func (j *Job) readTable(t *manifest.Table, visit func(*keys.Entry) error) (*sstable.Summary, error) {
	return j.verify(t, sstable.VerifyOptions{Order: j.Order, Salvage: true, Visit: visit})
}

func (j *Job) verify(t *manifest.Table, opts sstable.VerifyOptions) (_ *sstable.Summary, err error) {
	f, path, err := j.store.File(t)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	return sstable.Verify(f, path, opts)
}
