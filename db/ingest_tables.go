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
// number goes into its tables long before. So it takes one that lies far ahead:
// the writes that come meanwhile get lower ones, and the commit leaps to it. If
// they, or another ingest, get there first, it has been overtaken; see
// ingestion.commit.
const (
	// The sequence numbers last for 2^40 ingests of one piece, and 2^30 larger ones.
	shortLead keys.SeqNum = 1 << 16
	longLead  keys.SeqNum = 1 << 26
	// leadGrowth applies each time that the tables must be written again.
	leadGrowth = 16
)

const (
	// The pieces that wait for their tables take up to 24 MiB.
	maxPieceSize, ingestPieces = 256 << 10, 96
	maxIngestWriters           = 4
)

// ingestion is the worker's side of an ingest.
type ingestion struct {
	db        *DB
	ctx       context.Context // ends with the first failure on either side
	fail      context.CancelCauseFunc
	pieceSize int64
	pieces    chan piece
	room      chan struct{} // holds the weight of the pieces that are under way
	spare     chan *Batch
	writers   chan *sstable.Writer // spare ones

	// Only the worker uses the rest.
	seq, lead keys.SeqNum
	tables    []*manifest.Table // in key order; its own until the commit
	userBytes int64
	expiring  bool
}

// piece is a stretch of the input.
type piece struct {
	*Batch
	weight          int64 // its size, in pieceSize
	endsTable, last bool
}

// tableJob writes the pieces that it is fed to a table. Its other fields are set
// once it has ended.
type tableJob struct {
	feed      chan piece
	tables    []*manifest.Table
	userBytes int64
	err       error
}

func (d *DB) newIngestion() *ingestion {
	g := &ingestion{db: d, pieceSize: min(d.opts.tableSize()/2, maxPieceSize), pieces: make(chan piece),
		room: make(chan struct{}, ingestPieces), spare: make(chan *Batch, ingestPieces),
		writers: make(chan *sstable.Writer, maxIngestWriters+1)}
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
	g.db.discardTables(g.tables)
	g.db.tidy()
	return err
}

// writeTables deals the pieces out to a job for each table.
func (g *ingestion) writeTables() error {
	var jobs []*tableJob
	var running sync.WaitGroup
	var feed chan piece
	// One more than the processors, because a job ends by waiting for the disk.
	slots := make(chan struct{}, min(runtime.GOMAXPROCS(0), maxIngestWriters)+1)
	for p, ok := g.receive(); ok; p, ok = g.receive() {
		if feed == nil && p.Len() > 0 {
			slots <- struct{}{}
			feed = make(chan piece, ingestPieces+1)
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

// receive returns the next piece, unless the ingest has failed. The first piece
// settles the sequence number.
func (g *ingestion) receive() (p piece, ok bool) {
	select {
	case p = <-g.pieces:
	case <-g.db.stop:
		g.fail(ErrClosed)
	case <-g.ctx.Done():
	}
	if g.seq == 0 {
		g.lead = longLead
		if p.last {
			g.lead = shortLead
		}
		if err := g.takeSeq(); err != nil {
			g.fail(err)
		}
	}
	return p, g.ctx.Err() == nil
}

func (g *ingestion) takeSeq() error {
	last := g.db.lastSeq()
	if g.lead >= keys.MaxSeq-last {
		return errOutOfSeqs
	}
	g.seq = last + g.lead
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
			if err := g.writePiece(job, out, p); err != nil {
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

func (g *ingestion) writePiece(job *tableJob, out *tables.Output, p piece) error {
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
	g.lead *= leadGrowth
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
		g.db.discardTables(old)
		g.tables = append(g.tables[1:], copies...)
	}
	return nil
}
