package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/manifest"
)

func numericProperties(s db.Stats) map[string]int64 {
	figures := map[string]int64{
		"format":                   int64(s.Format),
		"cur-size-all-mem-tables":  s.MemtableBytes,
		"block-cache-capacity":     s.BlockCache.Capacity,
		"approximate-memory-usage": s.MemtableBytes + s.IndexBytes + s.BlockCache.Load,
	}
	for i, l := range s.Levels {
		figures["total-sst-files-size"] += l.Bytes
		figures[fmt.Sprint("num-files-at-level", i)] = int64(l.Tables)
	}
	return figures
}

func propertyNames() []string {
	figures := numericProperties(db.Stats{Levels: make([]db.LevelStats, manifest.Levels)})
	return append(slices.Sorted(maps.Keys(figures)), "sstables", "stats")
}

func getProperty(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	typed := c.Args().First()
	name := typed
	if family, rest, _ := strings.Cut(typed, "."); slices.Contains([]string{"dashkv", "leveldb", "rocksdb"}, family) {
		name = rest
	}
	return withDB(c, readOnly, func(d *db.DB) error {
		s := d.Stats()
		figures := numericProperties(s)
		switch figure, ok := figures[name]; {
		case ok:
			stdout(c).printf("%s: %d\n", typed, figure)
		case name == "stats":
			stdout(c).printf("%s:\n%s\n", typed, summarize(s))
		case name == "sstables":
			stdout(c).printf("%s:\n", typed)
			return printTables(c, d)
		default:
			return fmt.Errorf("no property %q; there are %s, sstables and stats", typed, strings.Join(slices.Sorted(maps.Keys(figures)), ", "))
		}
		return nil
	})
}
