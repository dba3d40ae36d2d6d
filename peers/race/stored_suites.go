//go:build linux

package main

import (
	"slices"
	"time"
)

// A session is one process on a database that was loaded earlier.
type session struct {
	name  string // ends the names of the rows that describe the whole process
	steps []step
	cold  bool // the files are dropped from the page cache first
	// fewFiles lets the engine keep only a tenth of its tables open.
	fewFiles bool
	// writes runs it on a clone of the database, and only on the LSM engines.
	writes bool
	once   bool // only in the first round
}

var (
	btrees = []string{"lmdb", "bbolt"}
	// Badger is left out: it has no limit on open files, and keeps its values
	// in files that change, which cloneFiles would have to copy.
	lsms = stores[:5]
)

// storedSuites load each engine's database once, and reuse it in every row and round.
func storedSuites(num, reads int64) []suite {
	timed := func(row string, o op, count int64, threads int, limit time.Duration) step {
		return step{Row: row, Op: o, Count: max(1, count/int64(threads)), Threads: threads, Limit: limit}
	}
	whole := func(row string, o op, count int64) step { return timed(row, o, count, 1, 0) }
	kilobyteValues := func(num int64) setting {
		return setting{Shape: decimalKeys, Num: num, ValueSize: 1000, Buffer: 4 << 20, Cache: 8 << 20, OpenFiles: 1000}
	}
	load := func(o op, num int64) []step { return []step{whole(loadRow, o, num), whole("", opSettle, 1)} }
	cold := func(s step) session {
		s.Bystander = s.Op != opScan
		return session{name: s.Row, steps: []step{s}, cold: true}
	}
	everyone := slices.Concat(lsms, btrees)

	coldNum, coldGets := 2*num, reads*3/200
	coldSuite := suite{
		name: "cold", about: "nothing is in the page cache",
		setting: kilobyteValues(coldNum), steps: load(opFillSeq, coldNum), rounds: 2, engines: everyone, able: everyone,
		sessions: []session{
			cold(timed("coldget", opGet, coldGets, 1, 5*time.Second)),
			cold(timed("coldget32", opGet, coldGets, 32, 5*time.Second)),
			cold(timed("coldseek", opSeekNext, coldGets/3, 1, 5*time.Second)),
			cold(timed("coldscan", opScan, 1, 1, 5*time.Second)),
			// After a sorted load most engines would find nothing to merge. A few
			// overwrites in every table make them all rewrite the whole database.
			{name: "coldcompact", cold: true, writes: true, once: true, steps: []step{
				whole("", opTouch, (coldNum+touchStride-1)/touchStride), whole("coldcompact", opCompact, 1), whole("", opGet, 100),
			}},
		},
	}

	residentReads := func(suffix string) []step {
		return []step{
			timed("", opGet, 5*reads, 1, time.Second),
			timed("readrandom"+suffix, opGet, 5*reads, 1, 2*time.Second),
			timed("readmissing"+suffix, opGetMissing, 5*reads, 1, 2*time.Second),
			timed("seeknext"+suffix, opSeekNext, 5*reads, 1, 2*time.Second),
		}
	}
	// LMDB and bbolt do not compress, so they need 22 GB for these 8.5.
	resident := suite{
		name: "resident", about: "thousands of flushes, all in the page cache",
		setting: kilobyteValues(16 * num), steps: load(opFillSeq, 16*num), rounds: 2, engines: fastStores, able: everyone,
		oneAtATime: true, warm: true,
		sessions: []session{
			{name: "reading", steps: residentReads("")},
			{name: "fewfiles", steps: residentReads("-fewfiles"), fewFiles: true},
		},
	}

	cached := suite{
		name: "cached", about: "the cache holds everything, and every key has been read once",
		setting: setting{Shape: decimalKeys, Num: num, ValueSize: 100, Buffer: 4 << 20, Cache: 256 << 20, OpenFiles: 1000},
		steps:   load(opFillRandom, num), rounds: 3, engines: slices.Concat(fastStores, btrees), able: everyone, warm: true,
		sessions: []session{{name: "reading", steps: []step{
			whole("", opGetEach, num),
			timed("readrandom", opGet, 5*reads, 1, 1500*time.Millisecond),
			timed("readhot", opGetHot, 5*reads, 1, 1500*time.Millisecond),
			timed("seekrandom", opSeek, 5*reads, 1, 1500*time.Millisecond),
		}}},
	}

	// YCSB's own order, which leaves the workloads that insert for last.
	var workloads []step
	for _, o := range []op{opYCSBA, opYCSBB, opYCSBC, opYCSBF, opYCSBD, opYCSBE} {
		s := timed(string(o), o, 2*reads, 8, 4*time.Second)
		s.Racy = true
		if o == opYCSBE {
			s.Count = max(1, s.Count/10)
		}
		workloads = append(workloads, s)
	}
	records := max(num, 2*longestScan)
	ycsb := suite{
		name: "ycsb", about: "YCSB's core workloads, Zipfian, from 8 clients",
		setting: kilobyteValues(records), steps: load(opFillSeq, records), rounds: 2, engines: lsms, able: lsms, warm: true, zipfian: true,
		sessions: []session{{name: "running", steps: workloads, writes: true}},
	}

	huge := suite{
		name: "huge", about: "larger than memory",
		setting: kilobyteValues(56 * num), steps: load(opFillSeq, 56*num), rounds: 1, engines: []string{dashkvName, "pebble"}, able: lsms,
		oneAtATime: true,
		sessions: []session{
			// The page cache is full, of whatever the load left there.
			{name: "reading", steps: []step{
				timed("readrandom", opGet, 5*reads, 1, 10*time.Second),
				timed("readrandom32", opGet, 5*reads, 32, 10*time.Second),
			}},
			cold(whole("coldscan", opScan, 1)),
		},
	}
	all := []suite{coldSuite, resident, cached, ycsb, huge}
	for i := range all {
		all[i].stored = true
	}
	return all
}

const loadRow = "load"

// keepSessions drops the steps of other rows, and the sessions that are left
// with none. It reports whether any of rows is left.
func (s *suite) keepSessions(rows []string) bool {
	var kept []session
	for _, ses := range s.sessions {
		ses.steps = slices.DeleteFunc(slices.Clone(ses.steps), func(st step) bool { return st.Row != "" && !slices.Contains(rows, st.Row) })
		if slices.ContainsFunc(ses.steps, func(st step) bool { return st.Row != "" }) {
			kept = append(kept, ses)
		}
	}
	s.sessions = kept
	return len(kept) > 0 || slices.Contains(rows, loadRow)
}

// runs reports whether an engine takes part in the session.
func (s session) runs(engine string) bool {
	return !slices.Contains(btrees, engine) || !s.writes && !s.fewFiles
}
