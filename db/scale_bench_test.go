package db

import (
	"fmt"
	"testing"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// withTables makes a database whose last two levels have n tables, of two keys each.
func withTables(b *testing.B, n int) (dir string, o Options) {
	dir = b.TempDir()
	o = Options{WriteBufferSize: 1, compactors: None}
	d := mustOpen(b, dir, o)
	var edit manifest.Edit
	for _, l := range []struct{ level, tables, width int }{{lastLevel, n - n/6, 10}, {lastLevel - 1, n / 6, 50}} {
		out := d.newOutput(d.dir)
		out.FS = unsyncedFS{d.fs}
		trailer := keys.MakeTrailer(keys.SeqNum(manifest.Levels-l.level), keys.Set)
		for i := range l.tables {
			must(b, out.Add(&keys.Entry{Key: nthKey(i * l.width), Value: noise(i, 300), Trailer: trailer}))
			must(b, out.Add(&keys.Entry{Key: nthKey((i+1)*l.width - 1), Value: noise(i, 300), Trailer: trailer}))
			must(b, out.Cut())
		}
		tables, err := out.Finish(nil)
		must(b, err)
		edit.Added = append(edit.Added, manifest.Place(l.level, tables)...)
	}
	must(b, d.versions.commit(versionChange{edit: &edit, lastSeq: manifest.Levels, unlogged: true}))
	must(b, d.Close())
	return dir, o
}

// BenchmarkManyTables shows what the number of tables costs.
func BenchmarkManyTables(b *testing.B) {
	for _, n := range []int{500, 50_000} {
		dir, o := withTables(b, n)
		b.Run(fmt.Sprint("Open/tables=", n), func(b *testing.B) {
			for b.Loop() {
				must(b, mustOpen(b, dir, o).Close())
			}
		})
		// Each round picks a compaction, and commits an edit that puts its lower
		// tables back. So it is a compaction without the merge.
		b.Run(fmt.Sprint("PickAndCommit/tables=", n), func(b *testing.B) {
			d := mustOpen(b, dir, o)
			var picking time.Duration
			for window := uint(1); b.Loop(); window++ {
				start := time.Now()
				p := d.compactor.pick(window)
				picking += time.Since(start)
				if p == nil || p.Action != compaction.Rewrite {
					b.Fatalf("picked %+v", p)
				}
				same := append(manifest.Place(p.From, p.Upper), manifest.Place(p.To, p.Lower)...)
				must(b, d.versions.commit(versionChange{edit: &manifest.Edit{Removed: same, Added: same}, compaction: true}))
			}
			b.ReportMetric(float64(picking.Nanoseconds())/float64(b.N), "ns/pick")
			must(b, d.Close())
		})
	}
}

// unsyncedFS makes very many files quickly.
type unsyncedFS struct{ vfs.FS }

type unsyncedFile struct{ vfs.Writer }

func (fs unsyncedFS) Create(name string) (vfs.Writer, error) {
	f, err := fs.FS.Create(name)
	return unsyncedFile{f}, err
}

func (unsyncedFile) Sync() error          { return nil }
func (unsyncedFile) StartSync(_, _ int64) {}
