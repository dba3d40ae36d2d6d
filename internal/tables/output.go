package tables

import (
	"bytes"
	"errors"
	"io/fs"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// A table ends once its index has about this many bytes. Long keys could
// otherwise take it past the limit on a block, and then no flush would succeed.
const maxIndexSize, indexEntryOverhead = 64 << 20, 32

// A writer whose buffers have grown beyond this is not kept.
const maxSpareSize = 4 << 20

// Output writes entries to a series of new tables. It ends with Finish.
type Output struct {
	FS      vfs.FS
	Dir     string
	Options sstable.WriterOptions
	NextNum func() files.Num
	// OldNames names the tables N.sst, and not N.ldb.
	OldNames bool
	// Spares passes writers, with their buffers, from one Output to the next. It
	// may be nil. A sync.Pool would lose them to each collection.
	Spares chan *sstable.Writer

	tables []*manifest.Table
	writer *sstable.Writer
	file   vfs.Writer // of the table being written
	index  int        // at least the size of its index
	// unsynced is the table before. The disk works on it while we write the next.
	unsynced vfs.Writer
}

func (o *Output) path(t *manifest.Table) string {
	if o.OldNames {
		return files.OldTable.Path(o.Dir, t.Num)
	}
	return files.Table.Path(o.Dir, t.Num)
}

// Size returns the size so far of the table being written.
func (o *Output) Size() int64 {
	if o.file == nil {
		return 0
	}
	return o.writer.Size()
}

// Add appends an entry. It starts a table if none is being written, or if the
// index is full and the entry has a new key.
func (o *Output) Add(e *keys.Entry) error {
	if o.index > maxIndexSize && !bytes.Equal(e.Key, o.writer.Last().Key) {
		if err := o.Cut(); err != nil {
			return err
		}
	}
	if o.file == nil {
		t := &manifest.Table{Num: o.NextNum(), Smallest: manifest.Bound{Key: bytes.Clone(e.Key), Trailer: e.Trailer}}
		o.tables = append(o.tables, t)
		file, err := o.FS.Create(o.path(t))
		if err != nil {
			return err
		}
		o.file = file
		if o.writer == nil {
			select {
			case o.writer = <-o.Spares:
			default:
				o.writer = new(sstable.Writer)
			}
		}
		o.writer.Reset(file, o.Options)
	}
	size := o.writer.Size()
	lastLen := len(o.writer.Last().Key)
	err := o.writer.Add(e)
	if o.writer.Size() != size { // a block has ended
		o.index += lastLen + indexEntryOverhead
	}
	return err
}

// Cut ends the table being written, if any.
func (o *Output) Cut() (err error) {
	if o.file == nil {
		return nil
	}
	t := o.tables[len(o.tables)-1]
	t.Props, err = o.writer.Finish()
	if err != nil {
		return err
	}
	last := o.writer.Last()
	t.Size = o.writer.Size()
	t.Largest = manifest.Bound{Key: bytes.Clone(last.Key), Trailer: last.Trailer}
	// The disk writes this table while the next is built, so its sync waits less.
	o.file.StartSync(0, t.Size)
	err = o.sync()
	o.unsynced = o.file
	o.file = nil
	o.index = 0
	return err
}

func (o *Output) sync() error {
	f := o.unsynced
	o.unsynced = nil
	if f == nil {
		return nil
	}
	return errors.Join(f.Sync(), f.Close())
}

// Finish makes the tables and their names durable, and returns them. If that
// fails, or if the caller passes a failure of its own, it removes them.
func (o *Output) Finish(err error) ([]*manifest.Table, error) {
	if err == nil {
		err = o.Cut()
	}
	if err == nil {
		err = o.sync()
	}
	if err == nil && len(o.tables) > 0 {
		err = o.FS.SyncDir(o.Dir)
	}
	if o.writer != nil && o.writer.Footprint() <= maxSpareSize {
		select {
		case o.Spares <- o.writer:
		default:
		}
	}
	if err == nil {
		return o.tables, nil
	}
	for _, f := range []vfs.Writer{o.file, o.unsynced} {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	for _, t := range o.tables {
		if removeErr := o.FS.Remove(o.path(t)); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	return nil, err
}
