// Package repair rebuilds a database from the files that remain.
//
// Scan reads everything and changes nothing. Rebuild then writes new tables under
// temporary names, and links every file that it will not use into a new folder. Only
// then does it switch to a new MANIFEST and remove the old names. So if a repair is
// interrupted at any point, either all old files or all new ones are there.
package repair

import (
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
	TableType files.Type // how to name new tables
	// Visit, if set, is called with each entry that Scan reads.
	Visit func(*keys.Entry)

	// Results.
	Codec        sstable.Codec // the compression of the newest table that has any
	Tables, Logs int           // how many were used
	Entries      int64         // how many the new database holds
	Lost         []files.Corruption
	SetAside     string // the folder with the files that were not used, if any

	names    []string           // the files in Dir
	earlier  Record             // what the previous repair recorded
	header   manifest.Header    // for the new MANIFEST
	state    *manifest.State    // nil unless a MANIFEST could be read in full
	obsolete map[files.Num]bool // the tables that the MANIFEST says were deleted
	layered  bool               // the MANIFEST gives the level of every input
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

// log is a write-ahead log to be replayed.
type log struct {
	num         files.Num
	first, last keys.SeqNum // first is zero if it has no batch
	opened      bool        // it starts with an empty batch, which shows that write first-1 was made
	damaged     bool
}

// reportLoss records damage that the repair cannot undo.
func (j *Job) reportLoss(path string, offset int64, problem string) {
	j.Lost = append(j.Lost, files.Corruption{File: path, Offset: offset, Problem: problem})
}

func (j *Job) begin(names []string) {
	j.names = names
	j.store = &tables.Store{FS: j.FS, Dir: j.Dir}
}

// A missing file may be put back later, and may have higher numbers than any file that
// remains. So that they cannot collide, a repair skips this many file numbers and
// sequence numbers.
const (
	fileGap = 1000
	seqGap  = 1 << 24
)

// Scan reads the files, whose names are given, and decides which of them to use.
func (j *Job) Scan(names []string) (err error) {
	j.begin(names)
	j.earlier, err = ReadRecord(j.FS, j.Dir, names)
	if err != nil {
		return err
	}
	known, err := j.readManifests()
	if err != nil {
		return err
	}
	j.header = manifest.Header{
		Format:   known.Format,
		Comparer: j.Comparer,
		LastSeq:  known.LastSeq,
		NextFile: max(known.NextFile, known.Log, 1),
	}
	if known.Comparer == "" {
		j.reportLoss(filepath.Join(j.Dir, files.Current), 0, fmt.Sprintf("no MANIFEST names the order of keys, so %s is assumed", j.Comparer))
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
			err = j.scanLog(num)
		}
	}
	if err == nil {
		err = j.scanTables()
	}
	j.Tables = len(j.inputs)
	j.Logs = len(j.logs)
	if j.layered {
		j.reportLogGaps(known.LastSeq)
	}
	j.header.NextFile += fileGap
	if j.header.LastSeq < keys.MaxSeq/2 {
		j.header.LastSeq += seqGap
	}
	return err
}

// reportLogGaps records the writes that are missing before each log. last is the last
// write that the MANIFEST records.
func (j *Job) reportLogGaps(last keys.SeqNum) {
	for _, l := range j.logs {
		if l.opened && l.first > last+1 {
			problem := fmt.Sprintf("writes %d to %d, which came before it, are lost", last+1, l.first-1)
			j.reportLoss(files.Log.Path(j.Dir, l.num), 0, problem)
		}
		last = max(last, l.last)
	}
}

// Inputs returns the tables that Scan has chosen.
func (j *Job) Inputs() (chosen []*manifest.Table) {
	for _, in := range j.inputs {
		chosen = append(chosen, in.Table)
	}
	return chosen
}

// readManifests returns what the best MANIFEST says: the one that CURRENT
// names, or else the newest from which anything can be read.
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
		case known.NextFile != 0: // an older MANIFEST, used only for its comparer and format
			known.Comparer = remains.Comparer
			known.Format = remains.Format
		case state != nil:
			j.state = state
			j.obsolete = obsolete
			if state.Ending > wal.Torn {
				j.reportLoss(files.Manifest.Path(j.Dir, num), state.End, state.Ending.String())
			}
			return state, nil
		default:
			known = remains
			j.obsolete = obsolete
		}
		if known.Comparer != "" {
			break
		}
	}
	return known, nil
}

func (j *Job) visit(e *keys.Entry) error {
	if j.Visit != nil {
		j.Visit(e)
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

// scanLog notes the sequence numbers and the damage in a log that is to be replayed.
func (j *Job) scanLog(num files.Num) error {
	l := log{num: num}
	var e keys.Entry
	err := j.readLog(num, func(b batch.Data) error {
		if l.first == 0 {
			l.first = b.Seq()
			l.opened = b.Count() == 0
		}
		for entries := b.Reader(); entries.Next(&e); {
			l.last = max(l.last, e.Seq())
			if e.Kind() == keys.Expiring {
				j.header.Format = manifest.Format2
			}
			if err := j.visit(&e); err != nil {
				return err
			}
		}
		return nil
	}, func(offset int64, problem string) {
		l.damaged = true
		j.reportLoss(files.Log.Path(j.Dir, num), offset, problem)
	})
	j.logs = append(j.logs, l)
	j.header.LastSeq = max(j.header.LastSeq, l.last)
	return err
}
