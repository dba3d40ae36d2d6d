package sstable

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
)

// ReaderOptions may be left zero.
type ReaderOptions struct {
	Order keys.Order
	// Blocks caches data blocks under the file number Num.
	Blocks *cache.Blocks
	Num    files.Num
	// LargeCache makes a hit in Blocks quicker, for 40 bytes of a loaded index
	// for each block.
	LargeCache bool
	// Pages is an unbounded region for the index and filter. Without it they
	// go on the heap.
	Pages *pagemem.Region
	// Budget is charged for the index and filter. Those of a large table are
	// loaded only while it has room.
	Budget *pagemem.Budget
	// Residency is shared by the tables of one database.
	Residency *vfs.Residency
	// RawKeys gives keys exactly as stored, with no trailer split off.
	RawKeys bool
	// Hint is pointed at the filter by MayContain.
	Hint *FilterHint
	// Report hears of what Damage returns, as it is found.
	Report func(error)
}

// Reader is an open table.
type Reader struct {
	// These are nil until they are loaded, and then stay until Close. A table
	// with no index pages has its index from Open on.
	filter atomic.Pointer[filter]
	index  atomic.Pointer[index]

	// Fixed once Open returns.
	blocks int // of data
	opts   ReaderOptions
	file
	named              map[string]handle // the metaindex
	props              *Properties
	indexHandle        handle
	root               indexPage // empty if there is none
	linesAt, lineCount int64     // of a line filter

	filterUses, indexUses atomic.Int64  // see worthLoading
	readAhead             atomic.Uint64 // see readMetaAhead

	loading sync.Mutex // guards what follows, and lets one caller load at a time
	memory  tableMemory
	damage  error
}

// Open reads a table's properties and the top of its index. It owns f from then
// on, also if it fails. name is for errors.
func Open(f vfs.Reader, name string, opts ReaderOptions) (*Reader, error) {
	r := &Reader{file: newFile(f, name, opts.Residency), opts: opts}
	r.memory = r.newTableMemory()
	r.opening = newWindow()
	err := r.open()
	r.opening.free()
	r.opening = nil
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Reader) open() error {
	if r.source.Cold() {
		start := max(0, r.size-metaReadAhead)
		r.source.ReadAhead(start, r.size-start)
	}
	metaindex, index, err := r.footer()
	if err != nil {
		return err
	}
	r.indexHandle = index
	if err := r.loadMeta(metaindex); errors.Is(err, files.ErrCorrupt) {
		r.noteDamage(err)
	} else if err != nil {
		return err
	}
	if r.root.count() > 0 {
		return nil
	}
	x, err := r.wholeIndex()
	if err == nil {
		r.blocks = len(x.handles)
	}
	return err
}

// loadMeta leaves out the filter, since a scan has no use for one.
func (r *Reader) loadMeta(metaindex handle) (err error) {
	r.named, err = r.metaindex(metaindex)
	if err != nil {
		return err
	}
	r.props, err = r.properties(r.named)
	if err != nil {
		return err
	}
	if err := r.findLines(); err != nil {
		return err
	}
	return r.loadRoot()
}

// wholeIndex returns the index, which it reads unless it is loaded.
func (r *Reader) wholeIndex() (*index, error) {
	r.loading.Lock()
	defer r.loading.Unlock()
	if x := r.index.Load(); x != nil {
		return x, nil
	}
	x, err := r.loadIndex()
	if err != nil {
		return nil, err
	}
	if r.root.count() > 0 && len(x.handles) != r.blocks {
		return nil, r.corrupt(r.indexHandle.offset, "the index pages do not match the index")
	}
	r.index.Store(x)
	return x, nil
}

// A lookup in the file costs as much more than one in memory as it does to load
// this many bytes of an index or filter.
const bytesPerUse = 2 << 10

// worthLoading counts a use of an index or filter that is in the file, and that
// would take size bytes of memory. It says yes to one caller, once the uses have
// cost what loading would. The budget must have room, and if spare is not zero,
// one part in that many left over.
func (r *Reader) worthLoading(uses *atomic.Int64, size, spare int64) bool {
	b, needed := r.opts.Budget, size
	if b != nil && spare > 0 {
		needed += b.Limit / spare
	}
	return b.Allows(needed) && uses.Add(1) == size/bytesPerUse+1
}

// The least that one read from the disk takes in, of the index pages and filter.
const metaReadAhead = 32 << 10

// readMetaAhead comes before a small read of an index page or the filter. From
// the disk, the first read in each stretch takes in all of it, so that other keys
// find theirs in the page cache.
func (r *Reader) readMetaAhead(offset int64) {
	if !r.source.Cold() {
		return
	}
	const stretches = 64 // the bits of readAhead; counted back from the file's end
	first := r.root.start
	if r.lineCount > 0 {
		first = r.linesAt
	}
	length := max(metaReadAhead, (r.size-first)/stretches+1)
	n := (r.size - 1 - offset) / length
	if n < 0 || n >= stretches || r.readAhead.Or(1<<n)&(1<<n) != 0 {
		return
	}
	start := max(first, r.size-(n+1)*length)
	r.source.ReadAhead(start, r.size-n*length-start)
}

// noteDamage notes why the filter, the properties or the index pages cannot be
// read. The caller holds loading, or is Open.
func (r *Reader) noteDamage(err error) {
	r.damage = err
	if r.opts.Report != nil {
		r.opts.Report(err)
	}
}

// Damage returns why the filter or the properties cannot be read, if they cannot,
// or an index page that was needed. The table's entries can be read without them.
func (r *Reader) Damage() error {
	r.loadedFilter()
	r.loading.Lock()
	defer r.loading.Unlock()
	return r.damage
}

// Properties returns nil if another program wrote the table.
func (r *Reader) Properties() *Properties { return r.props }

// Codec returns how the table's writer compressed, as far as that shows.
func (r *Reader) Codec() (Codec, error) {
	if r.props != nil {
		return r.props.Codec, nil
	}
	x, err := r.wholeIndex()
	if err != nil {
		return Plain, err
	}
	codec, n := x.codec, len(x.handles)
	for i := 0; i < n && codec == Plain; i += 1 + n/8 {
		_, codec, err = r.heapBlock(x.handles[i])
		if err != nil {
			return Plain, err
		}
	}
	return codec, nil
}

// OffsetOf returns about where key lies, or would lie, in the file.
func (r *Reader) OffsetOf(key []byte) int64 {
	if r.blocks == 0 {
		return 0
	}
	if x := r.index.Load(); x != nil {
		return x.handles[x.tree.Search(key)].offset
	}
	var l leaf
	number := r.root.search(r.opts.Order, key)
	if r.readLeaf(&l, number) == nil {
		if h, ok := l.handle(l.search(r.opts.Order, key)); ok {
			return h.offset
		}
	}
	// The root alone gives a rougher answer, and a read of the key says what is wrong.
	return r.indexHandle.offset / int64(r.root.count()) * int64(number)
}

// Close frees the index and filter, and closes the file. No Iterator may remain.
func (r *Reader) Close() error {
	if r.opts.Hint != nil {
		r.opts.Hint.last.CompareAndSwap(r.filter.Load(), nil)
	}
	r.memory.free()
	return r.source.Close()
}
