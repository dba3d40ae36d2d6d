//go:build linux

package main

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
)

// A suite is a list of steps that every engine runs in one process, in order
// and without a pause, so that reads pay for any compaction that writes put off.
type suite struct {
	name, about string
	setting
	steps  []step // the first fills the database
	rounds int
	// engines run by default. able, if longer, adds those that --engines may ask for.
	engines, able []string

	// A stored suite runs its steps only once, to load a database for its sessions.
	stored     bool
	sessions   []session
	oneAtATime bool // one engine's database is removed before the next is loaded
	warm       bool // the files are read into the page cache before each session
	zipfian    bool
}

var (
	stores = []string{dashkvName, "leveldb", "rocksdb", "pebble", "goleveldb", "badger"}
	// The long suites leave out the two slowest stores, unless asked.
	fastStores = stores[:4]
)

// allSuites scales every suite from num keys and reads Gets.
func allSuites(num, reads int64) []suite {
	one := func(row string, o op, count int64) step {
		return step{Row: row, Op: o, Count: max(1, count), Threads: 1}
	}
	many := func(row string, o op, count int64, threads int) step {
		return step{Row: row, Op: o, Count: max(1, count/int64(threads)), Threads: threads}
	}
	racy := func(s step) step { s.Racy = true; return s }
	check := one("", opScan, 1)
	usual := setting{Shape: decimalKeys, Num: num, ValueSize: 100, Buffer: 4 << 20, Cache: 4 << 20}
	with := func(change func(*setting)) setting { s := usual; change(&s); return s }
	plain := func(name, about string, s setting, steps []step, rounds int, engines, able []string) suite {
		return suite{name: name, about: about, setting: s, steps: steps, rounds: rounds, engines: engines, able: able}
	}
	full := func(name, about string, s setting, rounds int, engines []string) suite {
		return plain(name, about, s, []step{
			one("fillrandom", opFillRandom, s.Num),
			one("readrandom", opGet, reads),
			one("readhot", opGetHot, reads),
			one("readmissing", opGetMissing, reads),
			one("seekrandom", opSeek, reads/2),
			one("seeknext", opSeekNext, reads/2),
			one("readseq", opScan, 1),
			one("readreverse", opScanBack, 1),
			one("putseek", opPutSeek, reads/2),
		}, rounds, engines, stores)
	}
	short := func(name, about string, s setting, steps ...step) suite {
		return plain(name, about, s, steps, 3, stores, stores)
	}
	populate := func(name, about string, threads int, engines ...string) suite {
		return plain(name, about, setting{Num: 20 * num}, []step{many(name, opPopulate, 20*num, threads)}, 1, engines, engines)
	}
	synced := with(func(s *setting) { s.Sync = true })
	thousandth := max(1, num/1000)
	return append([]suite{
		full("main", "db_bench's setting", usual, 5, stores),
		full("randomkeys", "32-byte random keys", with(func(s *setting) { s.Shape = randomKeys }), 5, fastStores),
		full("longkeys", "96-byte keys that share 80 bytes", with(func(s *setting) { s.Shape = prefixedKeys }), 5, fastStores),
		full("large", "ten times the keys", with(func(s *setting) { s.Num *= 10 }), 1, fastStores),
		full("largemem", "ten times the keys, and more memory",
			with(func(s *setting) {
				s.Num = 10 * num
				s.Buffer = 64 << 20
				s.Cache = 256 << 20
			}), 1, fastStores),
		short("fillseq", "keys in order", usual, one("fillseq", opFillSeq, num), check),
		short("fillsync", "one writer that waits for the disk", synced, one("fillsync", opFillRandom, 2*thousandth), check),
		short("fillsync8", "eight writers that wait for the disk", synced, many("fillsync8", opFillRandom, 4*thousandth, 8), racy(check)),
		// Its rows last a few hundredths of a second, so it takes many rounds.
		plain("bigvalues", "100 KB values", with(func(s *setting) {
			s.Num = thousandth
			s.ValueSize = 100_000
		}),
			[]step{one("fill100K", opFillRandom, thousandth), one("read100K", opGet, reads/100)}, 15, stores, stores),
		short("threads", "concurrent reads, once compaction has ended", usual,
			one("", opFillRandom, num), one("", opSettle, 1), one("", opGet, reads/2), one("", opSettle, 1),
			one(oneReader, opGet, reads), many(twoReaders, opGet, 2*reads, 2), racy(one("readwhilewriting", opGetWriting, reads/2))),
		plain("latency", "every Put of a sustained fill is timed", with(func(s *setting) { s.Num *= 2 }),
			[]step{one("filltimed", opFillTimed, 2*num), check}, 5, fastStores, stores),
		populate("populate", "small pairs in memory alone", 1, dashkvName, "redis", "gomap"),
		populate("populate2", "the same on two threads, with a table each", 2, dashkvName, "gomap"),
	}, storedSuites(num, reads)...)
}

// The table shows the ratio of these two rows.
const (
	oneReader  = "readrandom1"
	twoReaders = "readrandom2"
)

// keepRows drops the steps of other rows, except the fill that reads need, and
// reports whether any of rows is left.
func (s *suite) keepRows(rows []string) bool {
	if s.stored {
		return s.keepSessions(rows)
	}
	wanted := func(st step) bool { return slices.Contains(rows, st.Row) }
	others := slices.DeleteFunc(s.steps[1:], func(st step) bool { return st.Row != "" && !wanted(st) })
	s.steps = s.steps[:1+len(others)]
	return slices.ContainsFunc(s.steps, wanted)
}

// allSteps returns the suite's own steps and those of its sessions.
func (s *suite) allSteps() []step {
	steps := slices.Clone(s.steps)
	for _, ses := range s.sessions {
		steps = append(steps, ses.steps...)
	}
	return steps
}

func (s *suite) inMemory() bool { return s.steps[0].Op == opPopulate }

func (s *suite) describe() string {
	if s.inMemory() {
		return fmt.Sprintf("%s pairs.", humanize.Comma(s.Num))
	}
	return fmt.Sprintf("%s keys, %s-byte values, %d MiB write buffer, %d MiB cache.",
		humanize.Comma(s.Num), humanize.Comma(int64(s.ValueSize)), s.Buffer>>20, s.Cache>>20)
}
