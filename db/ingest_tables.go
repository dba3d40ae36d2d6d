package db

import (
	"context"
	"errors"
	"runtime"
	"sync"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/sstable"
)

// An ingest counts as one write, at the moment of its commit. But its sequence
// number goes into its tables long before. So it leaves a gap, and takes a number
// far ahead. The writes that come meanwhile get lower ones, and the commit jumps to
// it. If they or another ingest pass that number first, the ingest has been
// overtaken; see ingestion.commit.
const (
	// The sequence numbers last for 2^40 ingests of one chunk, and 2^30 larger ones.
	shortSeqGap keys.SeqNum = 1 << 16
	longSeqGap  keys.SeqNum = 1 << 26
	// seqGapGrowth applies each time that the tables must be written again.
	seqGapGrowth = 16
)

const (
	// The chunks that wait for their tables take up to 24 MiB.
	maxChunkSize     = 256 << 10
	ingestChunks     = 96
	maxIngestWriters = 4
)

// ingestion is the worker's side of an ingest.
type ingestion struct {
	db        *DB
	ctx       context.Context // ends with the first failure on either side
	fail      context.CancelCauseFunc
	chunkSize int64
	chunks    chan chunk
	room      chan struct{} // holds the weight of the chunks that are under way
	spare     chan *Batch
	writers   chan *sstable.Writer // spare ones

	// Only the worker uses the rest.
	seq, seqGap keys.SeqNum
	tables      []*manifest.Table // in key order; its own until the commit
	userBytes   int64
	expiring    bool
}

// chunk is a part of the input, which the caller's goroutine hands to the worker.
type chunk struct {
	*Batch
	weight          int64 // its size, in chunkSize
	endsTable, last bool
}

// tableJob writes the chunks that it is fed to a table. Its other fields are set
// once it has ended.
type tableJob struct {
	feed      chan chunk
	tables    []*manifest.Table
	userBytes int64
	err       error
}

func (d *DB) newIngestion() *ingestion {
	g := &ingestion{
		db:        d,
		chunkSize: min(d.opts.tableSize()/2, maxChunkSize),
		chunks:    make(chan chunk),
		room:      make(chan struct{}, ingestChunks),
		spare:     make(chan *Batch, ingestChunks),
		writers:   make(chan *sstable.Writer, maxIngestWriters+1),
	}
	g.ctx, g.fail = context.WithCancelCause(context.Background())
	return g
}

// run returns the ingest's result, and leaves no table of a failed one behind.
func (g *ingestion) run() error {
	defer g.fail(nil)
	err := g.writeTables()
	if err == nil && len(g.tables) > 0 {
		err = catch(g.commit)
	}
	g.db.deleter.addTables(g.tables)
	g.db.deleter.deleteNow()
	return err
}

// writeTables starts a job for each table, and feeds it that table's chunks.
func (g *ingestion) writeTables() error {
	var jobs []*tableJob
	var running sync.WaitGroup
	var feed chan chunk
	// One more than the processors, because a job ends by waiting for the disk.
	slots := make(chan struct{}, min(runtime.GOMAXPROCS(0), maxIngestWriters)+1)
	for p, ok := g.receive(); ok; p, ok = g.receive() {
		if feed == nil && p.Len() > 0 {
			slots <- struct{}{}
			feed = make(chan chunk, ingestChunks+1)
			job := &tableJob{feed: feed}
			jobs = append(jobs, job)
			running.Go(func() {
				g.runJob(job)
				<-slots
			})
		}
		if feed != nil {
			g.expiring = g.expiring || p.expiring
			feed <- p
		}
		if feed != nil && p.endsTable {
			close(feed)
			feed = nil
		}
		if p.last {
			break
		}
	}
	if feed != nil {
		close(feed)
	}
	running.Wait()

	err := context.Cause(g.ctx)
	for _, job := range jobs {
		g.tables = append(g.tables, job.tables...)
		g.userBytes += job.userBytes
		if job.err != nil && !errors.Is(err, job.err) {
			err = errors.Join(err, job.err)
		}
	}
	return err
}

// receive returns the next chunk, unless the ingest has failed. The first chunk
// settles the sequence number.
func (g *ingestion) receive() (p chunk, ok bool) {
	select {
	case p = <-g.chunks:
	case <-g.db.scheduler.stopping():
		g.fail(ErrClosed)
	case <-g.ctx.Done():
	}
	if g.seq == 0 {
		g.seqGap = longSeqGap
		if p.last {
			g.seqGap = shortSeqGap
		}
		if err := g.takeSeq(); err != nil {
			g.fail(err)
		}
	}
	return p, g.ctx.Err() == nil
}

func (g *ingestion) takeSeq() error {
	last := g.db.lastSeq()
	if g.seqGap >= keys.MaxSeq-last {
		return errOutOfSeqs
	}
	g.seq = last + g.seqGap
	return nil
}

func (g *ingestion) runJob(job *tableJob) {
	out := g.db.newOutput(g.db.dir)
	out.Spares = g.writers
	err := catch(func() error {
		for p := range job.feed {
			if g.ctx.Err() != nil {
				break
			}
			if err := g.writeChunk(job, out, p); err != nil {
				return err
			}
		}
		return context.Cause(g.ctx)
	})
	job.tables, job.err = out.Finish(err)
	job.feed = nil
	if job.err != nil {
		g.fail(job.err)
	}
}

func (g *ingestion) writeChunk(job *tableJob, out *tables.Output, p chunk) error {
	var e keys.Entry
	if p.Len() > 0 {
		for r := p.data.Reader(); r.Next(&e); {
			e.Trailer = keys.MakeTrailer(g.seq, e.Kind())
			if err := out.Add(&e); err != nil {
				return err
			}
			job.userBytes += int64(len(e.Key) + len(e.Value))
		}
	}
	if p.weight == 1 {
		select {
		case g.spare <- p.Batch:
		default:
		}
	}
	for range p.weight {
		<-g.room
	}
	return nil
}

// renumber writes the tables again, with a sequence number that is further ahead.
func (g *ingestion) renumber() error {
	g.seqGap *= seqGapGrowth
	if err := g.takeSeq(); err != nil {
		return err
	}
	for range len(g.tables) {
		old := g.tables[:1]
		copies, err := g.db.rewriteTables(g.db.newOutput(g.db.dir), old, func(in keys.Iterator, out *tables.Output) error {
			return g.db.copyEntries(in, in.First(), nil, func(e keys.Entry) error {
				e.Trailer = keys.MakeTrailer(g.seq, e.Kind())
				return out.Add(&e)
			})
		})
		if err != nil {
			return err
		}
		g.db.deleter.addTables(old)
		g.tables = append(g.tables[1:], copies...)
	}
	return nil
}
