package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func statsCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "stats", Usage: "print sizes by level, and other statistics", Action: stats,
		Description: example("Read amplification is how many tables one read may have to search. Write amplification is\n"+
			"the bytes written to the disk for each byte of keys and values. Space amplification is the\n"+
			"size of all tables divided by that of the deepest level.\n\n"+
			"Write amplification and the caches' counts cover only this process. To see them\n"+
			"under load, run: dashkv bench --benchmarks=fillrandom,readrandom,stats", "dashkv --db=DIR stats --json"),
		Flags: []cli.Flag{boolFlag("json", "print one JSON object")},
	}, {
		Name: "approxsize", Usage: "estimate the disk space of a range of keys", Action: approxSize,
		Description: example("Writes that are still only in the log do not count.", "dashkv --db=DIR approxsize --from=a --to=m"),
		Flags:       boundFlags(),
	}, {
		Name: "list_live_files_metadata", Usage: "list the tables, with their sizes and key ranges", Action: listTables,
		Description: example("", "dashkv --db=DIR list_live_files_metadata --hex"),
		Flags:       []cli.Flag{boolFlag("sort_by_filename", "sort by name and not by level")},
	}, {
		Name: "get_property", Usage: "print one statistic, by its LevelDB or RocksDB name", ArgsUsage: "NAME", Action: getProperty,
		Description: example("NAME may start with dashkv., leveldb. or rocksdb. A wrong name lists the right ones.",
			"dashkv --db=DIR get_property leveldb.num-files-at-level0"),
	}}
}

// summary is the output of stats. Its JSON must stay stable, so it is a type apart from db.Stats.
type summary struct {
	Format             int            `json:"format"`
	Levels             []levelSummary `json:"levels"`
	Tables             int            `json:"tables"`
	TableBytes         int64          `json:"table_bytes"`
	MemtableBytes      int64          `json:"memtable_bytes"`
	ReadAmplification  int            `json:"read_amplification"`
	WriteAmplification float64        `json:"write_amplification"`
	SpaceAmplification float64        `json:"space_amplification"`
	BlockCache         cacheSummary   `json:"block_cache"`
	TableCache         cacheSummary   `json:"table_cache"`
}

type levelSummary struct {
	Level  int   `json:"level"`
	Tables int   `json:"tables"`
	Bytes  int64 `json:"bytes"`
}

type cacheSummary struct {
	Capacity  int64 `json:"capacity"`
	Load      int64 `json:"load"`
	Hits      int64 `json:"hits"`
	Misses    int64 `json:"misses"`
	Evictions int64 `json:"evictions"`
}

func summarize(s db.Stats) summary {
	cache := func(c db.CacheStats) cacheSummary {
		return cacheSummary{c.Capacity, c.Load, c.Hits, c.Misses, c.Evictions}
	}
	sum := summary{
		Format: s.Format, MemtableBytes: s.MemtableBytes,
		ReadAmplification: s.ReadAmplification(), WriteAmplification: s.WriteAmplification(),
		BlockCache: cache(s.BlockCache), TableCache: cache(s.TableCache),
	}
	for i, l := range s.Levels {
		sum.Levels = append(sum.Levels, levelSummary{i, l.Tables, l.Bytes})
		sum.Tables += l.Tables
		sum.TableBytes += l.Bytes
		if l.Bytes > 0 { // the deepest level with data gives the final figure
			sum.SpaceAmplification = float64(sum.TableBytes) / float64(l.Bytes)
		}
	}
	return sum
}

func (s summary) String() string {
	text := fmt.Sprintf("Format %d\nLevel  Tables        Size\n", s.Format)
	for _, l := range s.Levels {
		text += fmt.Sprintf("%5d  %6d  %10s\n", l.Level, l.Tables, formatSize(l.Bytes))
	}
	text += fmt.Sprintf("Total  %6d  %10s\nMemtables: %s\n", s.Tables, formatSize(s.TableBytes), formatSize(s.MemtableBytes))
	text += fmt.Sprintf("Read amplification: %d\nSpace amplification: %.2f\n", s.ReadAmplification, s.SpaceAmplification)
	b := s.BlockCache
	t := s.TableCache
	return text + fmt.Sprintf("Since this process opened it:\n  Write amplification: %.2f\n", s.WriteAmplification) +
		fmt.Sprintf("  Block cache: %s of %s, %d hits, %d misses, %d evictions\n", formatSize(b.Load), formatSize(b.Capacity), b.Hits, b.Misses, b.Evictions) +
		fmt.Sprintf("  Table cache: %d of %d tables, %d hits, %d misses, %d evictions", t.Load, t.Capacity, t.Hits, t.Misses, t.Evictions)
}

func stats(c *cli.Context) error {
	return withDB(c, readOnly, func(d *db.DB) error {
		s := summarize(d.Stats())
		if !c.Bool("json") {
			stdout(c).printf("%s\n", s)
			return nil
		}
		return json.NewEncoder(stdout(c)).Encode(s)
	})
}

func approxSize(c *cli.Context) error {
	o, err := bounds(c)
	if err != nil {
		return err
	}
	return withDB(c, readOnly, func(d *db.DB) error {
		size, err := d.SizeOf(o.From, o.To)
		if err == nil {
			stdout(c).printf("%d\n", size)
		}
		return err
	})
}

func listTables(c *cli.Context) error {
	return withDB(c, readOnly, func(d *db.DB) error { return printTables(c, d) })
}

func printTables(c *cli.Context, d *db.DB) error {
	tables, err := d.Tables()
	if c.Bool("sort_by_filename") {
		slices.SortFunc(tables, func(a, b db.TableInfo) int {
			return cmp.Or(cmp.Compare(len(a.Name), len(b.Name)), cmp.Compare(a.Name, b.Name))
		})
	}
	p := newPrinter(c)
	for _, t := range tables {
		p.addText(fmt.Sprintf("%s : level %d, %d bytes, ", filepath.Join(c.String("db"), t.Name), t.Level, t.Size))
		p.addQuotedKey(t.Smallest).addText(" .. ").addQuotedKey(t.Largest).end()
	}
	return err
}
