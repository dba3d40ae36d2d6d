package manifest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/wal"
)

// Format is the version of the files.
type Format int

// The formats. Format 1 is LevelDB's, and format 2 adds expiring keys.
const (
	Format1 Format = 1
	Format2 Format = 2
)

// A later format shows in the recorded name of the order, because that is the
// one thing that both LevelDB and goleveldb refuse if they do not know it.
const (
	formatPrefix  = "dashkv.format"
	format2Prefix = formatPrefix + "2:"
)

// Header is all that a MANIFEST records besides the tables.
type Header struct {
	Format   Format
	Comparer string
	Log      files.Num // the logs from this one on hold what no table does
	NextFile files.Num
	LastSeq  keys.SeqNum // no table holds a later entry
}

// State is a MANIFEST's edits added up.
type State struct {
	Header
	PrevLog files.Num
	Tables  []Placed
	Num     files.Num // the MANIFEST's own
	Size    int64
	// Ending is not Clean if a last, unfinished edit was left out.
	Ending wal.Ending
	End    int64 // of the edits that count
	// Overtaken says that tables may hold later writes than the logs begin with:
	// goleveldb has committed a transaction, and no flush has followed.
	Overtaken bool
}

// Current returns the number of the MANIFEST that CURRENT names.
func Current(fsys vfs.FS, dir string) (files.Num, error) {
	path := filepath.Join(dir, files.Current)
	text, err := vfs.ReadFile(fsys, path)
	if err != nil {
		return 0, err
	}
	typ, num, ok := files.Parse(strings.TrimRight(string(text), "\r\n"))
	if !ok || typ != files.Manifest {
		return 0, files.Corrupt(path, 0, "it does not name a MANIFEST")
	}
	return num, nil
}

// Load reads the current MANIFEST. If there is no CURRENT, the error matches
// fs.ErrNotExist.
func Load(fsys vfs.FS, dir string) (*State, error) {
	for {
		num, err := Current(fsys, dir)
		if err != nil {
			return nil, err
		}
		s, err := Read(fsys, dir, num)
		if !errors.Is(err, fs.ErrNotExist) {
			return s, err
		}
		// A writer in another process may have just replaced it.
		if now, err := Current(fsys, dir); err != nil {
			return nil, err
		} else if now == num {
			return nil, files.Corrupt(files.Manifest.Path(dir, num), 0, "CURRENT names it, but it is missing")
		}
	}
}

// Read reads MANIFEST num.
func Read(fsys vfs.FS, dir string, num files.Num) (_ *State, err error) {
	path := files.Manifest.Path(dir, num)
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()

	s := &State{Header: Header{Format: Format1, Comparer: keys.BytewiseName}, Num: num, Size: f.Size()}
	type place struct {
		level int
		num   files.Num
	}
	live := map[place]Placed{} // a set, since goleveldb may add a table twice
	ours, complete := false, false
	r := wal.NewReader(f, f.Size())
	for record, ok := r.Next(); ok; record, ok = r.Next() {
		ours = ours || r.Offset() == 0 && bytes.Equal(record, markerEdit)
		e, err := DecodeEdit(record)
		if errors.Is(err, errUnknownTag) {
			return nil, fmt.Errorf("%s has an %w: it is not LevelDB's or dashkv's, and may be RocksDB's or Pebble's; "+
				"export the data with the program that wrote it: %w", path, err, errors.ErrUnsupported)
		} else if err != nil {
			return nil, files.Corrupt(path, r.Offset(), err.Error())
		}
		complete = complete || e.NextFile != nil
		s.apply(e)
		for _, t := range e.Removed {
			delete(live, place{t.Level, t.Num})
		}
		for _, t := range e.Added {
			live[place{t.Level, t.Num}] = t
		}
	}
	s.End = r.Offset()
	s.Ending, err = r.End()
	if err != nil {
		return nil, err
	}
	switch {
	case s.Ending == wal.Broken || s.Ending == wal.Garbled && !ours:
		return nil, files.Corrupt(path, r.Offset(), s.Ending.String())
	case !complete:
		return nil, files.Corrupt(path, r.Offset(), "it describes no database")
	}
	s.Tables = slices.SortedFunc(maps.Values(live), func(a, b Placed) int { return cmp.Compare(a.Num, b.Num) })
	for i := 1; i < len(s.Tables); i++ {
		if s.Tables[i].Num == s.Tables[i-1].Num {
			return nil, files.Corrupt(path, 0, fmt.Sprintf("table %d is in two levels", s.Tables[i].Num))
		}
	}
	s.fitLevels()
	if name, ok := strings.CutPrefix(s.Comparer, format2Prefix); ok {
		s.Format = Format2
		s.Comparer = name
	} else if strings.HasPrefix(s.Comparer, formatPrefix) {
		return nil, fmt.Errorf("%s is in a later format (%s): use a newer dashkv: %w", path, s.Comparer, errors.ErrUnsupported)
	}
	return s, nil
}

func (s *State) apply(e *Edit) {
	update(&s.Comparer, e.Comparer)
	update(&s.Log, e.Log)
	update(&s.PrevLog, e.PrevLog)
	update(&s.NextFile, e.NextFile)
	if e.LastSeq != nil { // it goes back when goleveldb ends a flush after a transaction
		s.LastSeq = max(s.LastSeq, *e.LastSeq)
	}
	s.Overtaken = e.Log == nil && (s.Overtaken || e.LastSeq != nil && len(e.Added) > 0)
}

// fitLevels lifts a deeper tree than ours, whose top levels all become level 0.
func (s *State) fitLevels() {
	excess := 0
	for _, t := range s.Tables {
		excess = max(excess, t.Level-(Levels-1))
	}
	for i := range s.Tables {
		s.Tables[i].Level = max(0, s.Tables[i].Level-excess)
	}
}

func update[T ~string | ~uint64](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// NeedsLog reports whether log num may hold writes that no table does.
func (s *State) NeedsLog(num files.Num) bool { return num >= s.Log || num == s.PrevLog }
