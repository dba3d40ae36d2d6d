//go:build linux

package main

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/dashkv/dashkv/internal/measure/gen"
)

// A job is everything that one worker process does, on one database.
// cpp/worker.cc repeats this file and worker.go in C++; the digests catch any
// difference between the two.
type job struct {
	setting
	Engine  string
	Dir     string
	Steps   []step
	Pool    []byte // the bytes that values are cut from
	Zipf    zipf   // for YCSB
	Profile string // if set, each step writes a CPU profile whose path starts so
	Stats   bool   // dashkv prints its statistics after each step
}

// A setting is what every engine of a suite is given alike.
type setting struct {
	Shape     shape
	Num       int64 // keys are drawn from this many
	ValueSize int
	Buffer    int64 // bytes of write buffer
	Cache     int64 // bytes of block cache
	OpenFiles int   // tables that may be open at once; 0 for the engine's default
	Sync      bool  // every Put waits for the disk
}

// A step is one timed loop.
type step struct {
	Row     string // its name in the table; empty if it only prepares or checks
	Op      op
	Count   int64 // operations per thread
	Threads int
	Seed    uint64
	// Racy is set where the values read depend on timing, though the keys do not.
	Racy bool
	// Limit, if not zero, ends the step after that long, with operations left over.
	Limit time.Duration
	// Bystander measures how late another goroutine of the program runs.
	Bystander bool
}

type op string

const (
	opFillSeq    op = "fillseq"
	opFillRandom op = "fillrandom"
	opFillTimed  op = "filltimed" // opFillRandom, timing each Put
	opTouch      op = "touch"     // overwrite one key in every touchStride
	opGet        op = "get"
	opGetEach    op = "geteach" // every key once, out of order
	opGetHot     op = "gethot"
	opGetMissing op = "getmissing"
	opGetWriting op = "getwriting" // opGet, while a thread repeats the job's first step
	opSeek       op = "seek"
	opSeekNext   op = "seeknext"
	opPutSeek    op = "putseek"
	opScan       op = "scan"
	opScanBack   op = "scanback"
	opCompact    op = "compact"
	opSettle     op = "settle" // wait until background work ends
	opPopulate   op = "populate"
)

// touchStride is a quarter of the pairs in any engine's smallest usual table.
const touchStride = 500

// headOps operations of each thread run however short the step's Limit is.
const headOps = 16

// An outcome is what a worker reports for a step, as a line of JSON.
type outcome struct {
	tally
	Head        tally         // of each thread's first headOps operations
	Ops         int64         // over all threads
	Cut         bool          // the step's Limit ended it
	Opening     time.Duration // what the process spent in Open
	Delay       time.Duration // the bystander's median
	Wall, CPU   time.Duration
	P999, Worst time.Duration // of a Put in opFillTimed; Worst also of a stride in opPopulate
	WriterOps   int64         // in opGetWriting
	TableBytes  float64       // per entry, in dashkv's opPopulate
}

// A tally sums up the pairs that a step read, in order.
type tally struct {
	Found  int64
	Digest uint64
}

// add needs eight bytes of key and of value, which every setting gives it.
func (t *tally) add(key, value []byte) {
	t.Found++
	t.Digest = t.Digest*31 + binary.LittleEndian.Uint64(key[len(key)-8:]) +
		binary.LittleEndian.Uint64(value) + uint64(len(value))
}

func (t *tally) merge(other tally) {
	t.Found += other.Found
	t.Digest += other.Digest
}

// A shape maps a number to a key. Every shape keeps the numbers' order, so that
// the hot keys are neighbours and fillseq is sorted.
type shape string

const (
	decimalKeys  shape = "decimal"  // db_bench's 16 digits
	randomKeys   shape = "random"   // 32 random bytes
	prefixedKeys shape = "prefixed" // sharedPrefix and 16 digits: 96 bytes
)

const sharedPrefix = "tenants/5f0c9a7e-3b1d-4e62-a8f4-91d27c60be35/buckets/production/objects/by-date/"

// keyMaker builds keys in one buffer.
type keyMaker struct {
	buf    []byte // a key, and a last byte that makes it an absent one
	stride uint64 // for randomKeys: the range of first words that each number owns
}

func newKeyMaker(s setting) keyMaker {
	switch digits := "0000000000000000"; s.Shape {
	case randomKeys:
		return keyMaker{[]byte(digits + digits + "."), math.MaxUint64 / uint64(s.Num)}
	case prefixedKeys:
		return keyMaker{buf: []byte(sharedPrefix + digits + ".")}
	default:
		return keyMaker{buf: []byte(digits + ".")}
	}
}

// key returns the n'th key, which is good until the next call.
func (m *keyMaker) key(n int64) []byte {
	key := m.buf[:len(m.buf)-1]
	if m.stride == 0 {
		gen.Decimal(key[len(key)-gen.KeySize:], n)
		return key
	}
	r := gen.Rand(n)
	binary.BigEndian.PutUint64(key, uint64(n)*m.stride+r.Next()%m.stride)
	for i := 8; i < len(key); i += 8 {
		binary.BigEndian.PutUint64(key[i:], r.Next())
	}
	return key
}

// absent returns a key that sorts just after the n'th and is never written.
func (m *keyMaker) absent(n int64) []byte {
	m.key(n)
	return m.buf
}
