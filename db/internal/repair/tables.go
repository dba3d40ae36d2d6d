package repair

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

// scanTables chooses the tables to use. Using an obsolete table would bring deleted
// keys back. So if the MANIFEST is readable, a table that it does not list is used only
// on a sign that the MANIFEST has lost its last edits. There are two such signs:
//
//   - The table may have replaced a listed table that is missing.
//   - The table has writes that neither the MANIFEST nor a log accounts for.
func (j *Job) scanTables() error {
	present := files.Numbered(j.names, files.Table, files.OldTable)
	listed := map[files.Num]manifest.Placed{}
	firstMissing := j.header.NextFile
	j.layered = j.state != nil
	if j.layered {
		for _, t := range j.state.Tables {
			listed[t.Num] = t
			if _, ok := slices.BinarySearch(present, t.Num); !ok {
				firstMissing = min(firstMissing, t.Num)
				j.reportLoss(files.Table.Path(j.Dir, t.Num), 0,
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
		s, err := j.readTable(t, j.visit)
		if err != nil {
			return err
		}
		returned := !isListed && j.earlier.Lacked(j.tableName(num))
		presumedObsolete := !isListed && !returned && j.state != nil && num < firstMissing
		if presumedObsolete && !j.unrecorded(s) {
			continue
		}
		found := foundTable{
			Placed:   manifest.Placed{Level: place.Level, Table: t},
			summary:  s,
			listed:   isListed,
			returned: returned,
		}
		if presumedObsolete && j.mayBeUnfinished(s) {
			doubtful = append(doubtful, found)
		} else if err := j.use(found); err != nil {
			return err
		}
	}
	return j.useCommitted(doubtful)
}

// foundTable is a table that has been read.
type foundTable struct {
	manifest.Placed
	summary  *sstable.Summary
	listed   bool // in the MANIFEST
	returned bool // put back since the previous repair
}

// use makes t an input of the new database.
func (j *Job) use(t foundTable) error {
	s := t.summary
	if s.Misordered {
		return fmt.Errorf("%s has good checksums, but is not sorted by %q; move it away, or %w",
			files.Table.Path(j.Dir, t.Num), j.Comparer, ErrOrder)
	}
	t.Smallest = manifest.Bound{Key: s.First.Key, Trailer: s.First.Trailer}
	t.Largest = manifest.Bound{Key: s.Last.Key, Trailer: s.Last.Trailer}
	j.Lost = append(j.Lost, s.Faults...)
	j.Codec = cmp.Or(s.Codec, j.Codec)
	j.header.LastSeq = max(j.header.LastSeq, s.MaxSeq)
	if s.Expiring {
		j.header.Format = manifest.Format2
	}
	if s.Entries > 0 {
		j.inputs = append(j.inputs, input{Placed: t.Placed, entries: s.Entries, damaged: len(s.Faults) > 0})
	}
	if t.returned {
		j.layered = false
	} else if j.layered && !t.listed {
		j.layered = false
		j.reportLoss(files.Manifest.Path(j.Dir, j.state.Num), j.state.End,
			fmt.Sprintf("it seems to have lost its last edits, so table %d and others that it does not list are used too", t.Num))
	}
	return nil
}

// mayBeUnfinished reports whether an unrecorded table may come from an Ingest or a
// DeleteRange that never committed. All entries of such a table have one sequence
// number. So has a flushed table of one entry, but its number is not far ahead of the
// MANIFEST's, as an ingest's is.
func (j *Job) mayBeUnfinished(s *sstable.Summary) bool {
	const leastLeap = 1 << 16
	return s.MinSeq == s.MaxSeq && (s.Entries > 1 || s.MaxSeq-j.state.LastSeq >= leastLeap)
}

// useCommitted uses each doubtful table whose write must have committed, because a later
// write exists or the MANIFEST's end is damaged. Any other may be half of an atomic write.
func (j *Job) useCommitted(doubtful []foundTable) error {
	latest := j.header.LastSeq
	for _, t := range doubtful {
		if t.summary.MaxSeq < latest || j.state.Ending > wal.Torn {
			if err := j.use(t); err != nil {
				return err
			}
			continue
		}
		j.reportLoss(files.Table.Path(j.Dir, t.Num), 0, "it seems to be from an ingest or a range deletion that did not end, and is left out")
	}
	return nil
}

// unrecorded reports whether a table has writes that neither the MANIFEST nor an intact
// log accounts for. A damaged table with a single sequence number does not count,
// because an unfinished Ingest or DeleteRange leaves such tables.
func (j *Job) unrecorded(s *sstable.Summary) bool {
	if s.MaxSeq <= j.state.LastSeq {
		return false
	}
	if len(s.Faults) > 0 && s.MinSeq >= s.MaxSeq {
		return false
	}
	holdsLastWrite := func(l log) bool { return !l.damaged && l.first <= s.MaxSeq && s.MaxSeq <= l.last }
	return !slices.ContainsFunc(j.logs, holdsLastWrite)
}

// tableName returns the name of table num. Like a tables.Store, it prefers N.ldb to N.sst.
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
