// Package tables reaches a database's table files: through the caches to read
// them, one run at a time, and through an Output to write them.
package tables

import (
	"errors"
	"io/fs"
	"sync/atomic"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Store is the tables of one directory. It is safe for concurrent use.
type Store struct {
	FS     vfs.FS
	Dir    string
	Order  keys.Order
	Blocks *cache.Blocks
	Open   *cache.Tables[*OpenTable]
	Pages  *pagemem.Region // for indexes and filters
	Budget pagemem.Budget  // of those, wherever they lie

	recent    recentTables
	openFiles int
	cacheSize int64
	residency vfs.Residency
	report    func(error)
	reported  atomic.Uint64 // the last table whose damage was reported
	held      map[files.Num]heldFile
}

// Pinned is an open table, which its holder must Release.
type Pinned = cache.Table[*OpenTable]

// NewStore returns a store with empty caches. Errors that belong to no caller
// go to report.
func NewStore(fsys vfs.FS, dir string, order keys.Order, cacheSize int64, openFiles int, report func(error)) (*Store, error) {
	open, err := cache.NewTables[*OpenTable](openFiles, report)
	if err != nil {
		return nil, err
	}
	return &Store{
		FS:        fsys,
		Dir:       dir,
		Order:     order,
		Blocks:    cache.NewBlocks(cacheSize),
		Open:      open,
		Pages:     pagemem.NewUnbounded(0),
		Budget:    pagemem.Budget{Limit: indexBudget(cacheSize, openFiles)},
		recent:    newRecentTables(openFiles),
		openFiles: openFiles,
		cacheSize: cacheSize,
		report:    report,
		held:      map[files.Num]heldFile{},
	}, nil
}

// indexBudget returns the memory for loaded indexes and filters. It follows both
// settings, since a user raises either to spend memory on speed.
func indexBudget(cacheSize int64, openFiles int) int64 {
	const perOpenFile = 64 << 10
	return max(int64(min(openFiles, 1<<30))*perOpenFile, cacheSize/8)
}

// BytesRead returns the stored bytes that have been read from tables.
func (s *Store) BytesRead() int64 { return s.residency.BytesRead() }

// A smaller block cache mostly lies in the processor's cache, and would not repay
// the memory that sstable.ReaderOptions.LargeCache takes.
const largeCache = 16 << 20

// Cold reports whether reads have lately waited for the disk.
func (s *Store) Cold() bool { return s.residency.Cold() }

// ErrMissing matches the Corruption of a table that is not there.
var ErrMissing = errors.New("the MANIFEST lists it, but it is missing")

// File opens a table's file, under either of its names, and returns its path.
func (s *Store) File(t *manifest.Table) (vfs.Reader, string, error) {
	return s.openFile(t, vfs.OpenTable)
}

func (s *Store) openFile(t *manifest.Table, open func(vfs.FS, string) (vfs.Reader, error)) (vfs.Reader, string, error) {
	if h, ok := s.held[t.Num]; ok {
		return h, h.path, nil
	}
	for _, typ := range []files.Type{files.Table, files.OldTable} {
		path := typ.Path(s.Dir, t.Num)
		f, err := open(s.FS, path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil && f.Size() < t.Size {
			return nil, "", errors.Join(files.Corrupt(path, f.Size(), "it is shorter than the MANIFEST says"), f.Close())
		}
		if err == nil && f.Size() > t.Size {
			f = prefix{f, t.Size}
		}
		return f, path, err
	}
	return nil, "", missing{files.Corrupt(files.Table.Path(s.Dir, t.Num), 0, ErrMissing.Error()+"; "+files.PutBack)}
}

type missing struct{ error }

func (m missing) Unwrap() []error { return []error{m.error, ErrMissing} }

// prefix ends a file where the MANIFEST says that it ends, as LevelDB does.
type prefix struct {
	vfs.Reader
	size int64
}

func (p prefix) Size() int64        { return p.size }
func (p prefix) Unwrap() vfs.Reader { return p.Reader }

// Get returns t open and pinned.
func (s *Store) Get(t *manifest.Table) (*Pinned, error) { return s.pin(t, true) }

// pin is Get. Without keep it leaves the table cache as it is, though others
// may share the table for as long as it is open.
func (s *Store) pin(t *manifest.Table, keep bool) (*Pinned, error) {
	if recent := s.recent.find(t.Num); recent != nil {
		if p := recent.pinned.Load(); s.Open.Repin(p) {
			return p, nil
		}
	}
	p, err := s.Open.Get(t.Num, keep, func() (*OpenTable, error) { return s.open(t) })
	if err != nil {
		return nil, err
	}
	s.recent.add(p)
	return p, nil
}

// Denies returns true only if t does not hold the key. It pins nothing, so it can
// answer only while t is open with its filter on the heap.
func (s *Store) Denies(t *manifest.Table, p *sstable.Probe) bool {
	recent := s.recent.find(t.Num)
	return recent != nil && recent.filter.Denies(p)
}

func (s *Store) open(t *manifest.Table) (*OpenTable, error) {
	f, path, err := s.File(t)
	if err != nil {
		return nil, err
	}
	report := func(err error) {
		if s.reported.Swap(uint64(t.Num)) != uint64(t.Num) {
			s.report(err)
		}
	}
	table := &OpenTable{num: t.Num, slot: s.recent.slot(t.Num)}
	table.Reader, err = sstable.Open(f, path, sstable.ReaderOptions{
		Order:      s.Order,
		Blocks:     s.Blocks,
		Num:        t.Num,
		LargeCache: s.cacheSize >= largeCache,
		Pages:      s.Pages,
		Budget:     &s.Budget,
		Residency:  &s.residency,
		Hint:       &table.filter,
		Report:     report,
	})
	if err != nil {
		return nil, err
	}
	return table, nil
}

// Properties returns t's properties, or nil if another program wrote it.
func (s *Store) Properties(t *manifest.Table) (*sstable.Properties, error) {
	if t.Props != nil {
		return t.Props, nil
	}
	f, path, err := s.File(t)
	if err != nil {
		return nil, err
	}
	props, err := sstable.ReadProperties(f, path)
	return props, errors.Join(err, f.Close())
}

// heldFile is a file that stays open whatever the table cache does.
type heldFile struct {
	vfs.Reader
	path string
}

func (heldFile) Close() error         { return nil }
func (h heldFile) Unwrap() vfs.Reader { return h.Reader }

// Hold keeps the files of exactly these tables open, as far as the system
// allows, so that another process may delete them. It goes on past a missing
// one, so that a second call has little left to do. It is for use before the
// store is shared.
func (s *Store) Hold(tables []manifest.Placed) (err error) {
	keep := map[files.Num]heldFile{}
	limit := vfs.HoldLimit()
	// The newest tables are the likeliest to go.
	for i := len(tables) - 1; i >= 0 && len(keep) < limit; i-- {
		t, open := tables[i], vfs.OpenTable
		if len(keep) >= s.openFiles { // a mapping needs no descriptor
			open = vfs.FS.OpenMapped
		}
		if h, ok := s.held[t.Num]; ok {
			keep[t.Num] = h
			delete(s.held, t.Num)
		} else if f, path, openErr := s.openFile(t.Table, open); openErr == nil {
			keep[t.Num] = heldFile{f, path}
		} else if err == nil && (errors.Is(openErr, ErrMissing) || !errors.Is(openErr, files.ErrCorrupt)) {
			err = openErr
		}
	}
	for _, h := range s.held {
		err = errors.Join(err, h.Reader.Close())
	}
	s.held = keep
	return err
}

// Close frees everything, and reports whatever is still pinned.
func (s *Store) Close() error {
	s.Open.Clear()
	return errors.Join(s.Hold(nil), s.Blocks.Close(), s.Pages.Close())
}
