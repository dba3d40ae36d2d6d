package db

import (
	"context"
	"errors"
	"fmt"
	"iter"
)

// Ingest loads sorted pairs in bulk. It writes them straight into table files, and
// then makes them all visible at once and durable. They replace the values that
// their keys have at that moment. The keys must be strictly ascending. There is no
// limit on their number, memory use is constant, and other writes wait only for the
// last step.
//
// If pairs yields an error, or a key is out of order, Ingest returns an error and
// changes nothing. pairs runs on the caller's goroutine, may use the database, and
// may reuse its slices.
//
// A Pair has no deadline, so dst.Ingest(src.All(nil)) copies expiring keys as keys
// that never expire. Use IngestChanges to keep deadlines.
func (d *DB) Ingest(pairs iter.Seq2[Pair, error]) error {
	return d.ingest(func(in *ingestInput) error {
		for p, err := range pairs {
			if err != nil {
				return err
			}
			in.batch.Put(p.Key, p.Value)
			if err := in.added(p.Key); err != nil {
				return err
			}
		}
		return nil
	})
}

// IngestChanges is like Ingest, but also takes deletions and expiring keys. A TTL
// counts from the moment its change is yielded. Expiring keys need format 2; see
// PutTTL.
func (d *DB) IngestChanges(changes iter.Seq2[Change, error]) error {
	return d.ingest(func(in *ingestInput) error {
		for c, err := range changes {
			if err != nil {
				return err
			}
			in.batch.addChange(c)
			d.resolveTTLs(in.batch)
			in.batch.relative = in.batch.relative[:0]
			if err := in.added(c.Key); err != nil {
				return err
			}
		}
		return nil
	})
}

var errIngestInterrupted = errors.New("the input of an ingest has panicked")

// ingest has fill gather the input on the caller's goroutine, while a worker turns
// it into tables and commits them. Close waits for the worker, and never for fill.
func (d *DB) ingest(fill func(*ingestInput) error) (err error) {
	if err := d.scheduler.join(); err != nil {
		return err
	}
	g := d.newIngestion()
	done := make(chan error)
	go func() {
		err := g.run()
		d.scheduler.leave()
		done <- err
	}()
	err = errIngestInterrupted
	defer func() {
		if err != nil {
			g.fail(err)
		}
		err = <-done
	}()
	in := &ingestInput{ingestion: g, batch: new(Batch)}
	if err := fill(in); err != nil {
		return err
	}
	return in.send(true)
}

// ingestInput checks changes, and cuts them into chunks and tables.
type ingestInput struct {
	*ingestion
	batch   *Batch // the chunk being filled
	lastKey []byte
	count   int64 // of changes
	// Before compression, and without batch:
	totalBytes, tableBytes int64
}

// added follows each change to in.batch.
func (in *ingestInput) added(key []byte) error {
	in.count++
	if in.batch.err != nil {
		return fmt.Errorf("pair %d of the ingest: %w", in.count, in.batch.err)
	}
	if in.count > 1 && in.db.order.Compare(in.lastKey, key) >= 0 {
		return fmt.Errorf("keys must be strictly ascending, but pair %d has key %.64q, which follows %.64q", in.count, key, in.lastKey)
	}
	in.lastKey = append(in.lastKey[:0], key...)
	if int64(in.batch.Size()) < in.chunkSize {
		return nil
	}
	return in.send(false)
}

// send hands the batch to the worker, once there is room for it.
func (in *ingestInput) send(last bool) error {
	if in.batch.expiring {
		if err := in.db.allowsDeadlines(); err != nil {
			return err
		}
	}
	size := int64(in.batch.Size())
	in.totalBytes += size
	in.tableBytes += size
	p := chunk{Batch: in.batch, weight: min(size/in.chunkSize, ingestChunks), last: last}
	if last || in.tableBytes >= in.tableTarget() {
		p.endsTable = true
		in.tableBytes = 0
	}
	for range p.weight {
		if err := sendUnlessDone(in.ctx, in.room, struct{}{}); err != nil {
			return err
		}
	}
	select {
	case in.batch = <-in.spare:
		in.batch.Reset()
	default:
		in.batch = new(Batch)
		if !last {
			in.batch.Grow(int(in.chunkSize + in.chunkSize/8))
		}
	}
	return sendUnlessDone(in.ctx, in.chunks, p)
}

// tableTarget returns the bytes of input for a table. Small tables are written
// side by side, since several fit in the chunks. They grow with the ingest all the
// same, so that a huge one does not leave thousands of files.
func (in *ingestInput) tableTarget() int64 {
	const sideBySide, largest, tablesBeforeGrowth = 8 << 20, 64 << 20, 128
	least := min(2*in.db.opts.tableSize(), sideBySide)
	return min(max(least, in.totalBytes/tablesBeforeGrowth), largest)
}

func sendUnlessDone[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
