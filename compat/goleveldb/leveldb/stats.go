package leveldb

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/cache"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// Sizes is a list of sizes in bytes.
type Sizes []int64

// Sum adds them up.
func (sizes Sizes) Sum() (total int64) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// SizeOf estimates the bytes that tables use for each range. Writes that have
// not been flushed do not count. As in goleveldb, a nil Limit here is the empty
// key, and not an open end.
func (d *DB) SizeOf(ranges []util.Range) (Sizes, error) {
	if d.closed.Load() {
		return nil, ErrClosed
	}
	sizes := make(Sizes, len(ranges))
	for i, r := range ranges {
		if r.Limit == nil {
			continue
		}
		size, err := d.engine.SizeOf(r.Start, r.Limit)
		if err != nil {
			return nil, translate(err)
		}
		sizes[i] = size
	}
	return sizes, nil
}

// DBStats describes a database. Its counters start at Open.
type DBStats struct {
	WriteDelayCount    int32
	WriteDelayDuration time.Duration
	WritePaused        bool // never: writers are slowed, not stopped

	AliveSnapshots int32
	AliveIterators int32

	IOWrite uint64
	IORead  uint64

	BlockCacheSize    int
	OpenedTablesCount int

	FileCache  cache.Stats
	BlockCache cache.Stats

	// These have one element a level, down to the last level that has been used.
	LevelSizes        Sizes
	LevelTablesCounts []int
	LevelRead         Sizes
	LevelWrite        Sizes
	LevelDurations    []time.Duration

	MemComp       uint32 // flushes
	Level0Comp    uint32 // zero: NonLevel0Comp counts all compactions
	NonLevel0Comp uint32
	SeekComp      uint32 // zero, likewise
}

// Stats fills s with the current statistics.
func (d *DB) Stats(s *DBStats) error {
	if d.closed.Load() {
		return ErrClosed
	}
	e := d.engine.Stats()
	*s = DBStats{
		WriteDelayCount:    int32(e.WriteDelays),
		WriteDelayDuration: e.Paced + e.Stalled,
		AliveSnapshots:     d.snapshots.Load(),
		AliveIterators:     d.iterators.Load(),
		IOWrite:            uint64(e.LogBytes),
		IORead:             uint64(e.BytesRead),
		BlockCacheSize:     int(e.BlockCache.Load),
		OpenedTablesCount:  int(e.TableCache.Load),
		FileCache:          cacheStats(e.TableCache),
		BlockCache:         cacheStats(e.BlockCache),
		MemComp:            uint32(e.Flushes),
		NonLevel0Comp:      uint32(e.Compactions + e.Moves),
	}
	levels := e.Levels
	for len(levels) > 0 && levels[len(levels)-1] == (db.LevelStats{}) {
		levels = levels[:len(levels)-1]
	}
	for _, l := range levels {
		s.LevelSizes = append(s.LevelSizes, l.Bytes)
		s.LevelTablesCounts = append(s.LevelTablesCounts, l.Tables)
		s.LevelRead = append(s.LevelRead, l.BytesRead)
		s.LevelWrite = append(s.LevelWrite, l.BytesWritten)
		s.LevelDurations = append(s.LevelDurations, l.CompactionTime)
		s.IOWrite += uint64(l.BytesWritten)
	}
	return nil
}

func cacheStats(c db.CacheStats) cache.Stats {
	return cache.Stats{Size: c.Load, HitCount: c.Hits, MissCount: c.Misses, DelCount: c.Evictions}
}

// GetProperty returns a statistic as text, laid out as goleveldb does, since
// programs parse it. An unknown name gives ErrNotFound.
//
// The names are "leveldb." and one of num-files-at-levelN, stats, iostats,
// writedelay, compcount, sstables, blockpool, cachedblock, openedtables,
// alivesnaps and aliveiters.
func (d *DB) GetProperty(name string) (value string, err error) {
	var s DBStats
	if err := d.Stats(&s); err != nil {
		return "", err
	}
	switch name {
	case "leveldb.stats":
		return levelTable(&s), nil
	case "leveldb.iostats":
		return fmt.Sprintf("Read(MB):%.5f Write(MB):%.5f", mib(int64(s.IORead)), mib(int64(s.IOWrite))), nil
	case "leveldb.writedelay":
		return fmt.Sprintf("DelayN:%d Delay:%v Paused:%v", s.WriteDelayCount, s.WriteDelayDuration, s.WritePaused), nil
	case "leveldb.compcount":
		return fmt.Sprintf("MemComp:%d Level0Comp:%d NonLevel0Comp:%d SeekComp:%d", s.MemComp, s.Level0Comp, s.NonLevel0Comp, s.SeekComp), nil
	case "leveldb.sstables":
		return d.tableList()
	case "leveldb.blockpool":
		return "<nil>", nil // there is none
	case "leveldb.cachedblock":
		return fmt.Sprint(s.BlockCacheSize), nil
	case "leveldb.openedtables":
		return fmt.Sprint(s.OpenedTablesCount), nil
	case "leveldb.alivesnaps":
		return fmt.Sprint(s.AliveSnapshots), nil
	case "leveldb.aliveiters":
		return fmt.Sprint(s.AliveIterators), nil
	}
	digits, named := strings.CutPrefix(name, "leveldb.num-files-at-level")
	level, err := strconv.ParseUint(digits, 10, 64)
	switch {
	case !named || err != nil:
		return "", ErrNotFound
	case level >= uint64(len(s.LevelTablesCounts)):
		return "0", nil
	}
	return fmt.Sprint(s.LevelTablesCounts[level]), nil
}

func mib(bytes int64) float64 { return float64(bytes) / opt.MiB }

func levelTable(s *DBStats) string {
	var out strings.Builder
	rule := "-------+------------" + strings.Repeat("+---------------", 4) + "\n"
	row := func(label string, tables int, size int64, took time.Duration, read, written int64) {
		fmt.Fprintf(&out, " %-5s | %10d | %13.5f | %13.5f | %13.5f | %13.5f\n", label, tables, mib(size), took.Seconds(), mib(read), mib(written))
	}
	out.WriteString("Compactions\n Level |   Tables   |    Size(MB)   |    Time(sec)  |    Read(MB)   |   Write(MB)\n" + rule)
	var allTables int
	var allTime time.Duration
	for i, tables := range s.LevelTablesCounts {
		if tables > 0 || s.LevelWrite[i] > 0 {
			row(fmt.Sprintf("%3d", i), tables, s.LevelSizes[i], s.LevelDurations[i], s.LevelRead[i], s.LevelWrite[i])
		}
		allTables += tables
		allTime += s.LevelDurations[i]
	}
	out.WriteString(rule)
	row("Total", allTables, s.LevelSizes.Sum(), allTime, s.LevelRead.Sum(), s.LevelWrite.Sum())
	return out.String()
}

func (d *DB) tableList() (string, error) {
	tables, err := d.engine.Tables()
	if err != nil {
		return "", translate(err)
	}
	var out strings.Builder
	next := 0 // the first level without a heading
	for _, t := range tables {
		for ; next <= t.Level; next++ {
			fmt.Fprintf(&out, "--- level %d ---\n", next)
		}
		number, _, _ := strings.Cut(strings.TrimLeft(t.Name, "0"), ".")
		fmt.Fprintf(&out, "%s:%d[%q .. %q]\n", number, t.Size, t.Smallest, t.Largest)
	}
	return out.String(), nil
}
