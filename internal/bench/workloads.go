package bench

import (
	"fmt"
	"slices"
	"strings"
)

// Workload is a named benchmark.
type Workload struct {
	Name      string
	access    access
	threading threading
	run       func(*thread) error
	About     string
}

// access is what a workload does to the database.
type access int

const (
	reads    access = iota
	writes          // changes the database that it finds
	fresh           // starts from an empty one
	inMemory        // needs none
)

// threading is how many goroutines run a workload.
type threading int

const (
	parallel     threading = iota // Config.Threads
	besideWriter                  // the same, while one more overwrites random keys
	alone                         // one
)

var workloads = []Workload{
	{"fillseq", fresh, parallel, fillSeq, "put num keys in order, into a fresh database"},
	{"fillrandom", fresh, parallel, fillRandom, "put num random keys, into a fresh database"},
	{"overwrite", writes, parallel, fillRandom, "put num random keys"},
	{"fillsync", fresh, parallel, fillSync, "put num/1000 random keys, waiting for the disk each time"},
	{"fill100K", fresh, parallel, fill100K, "put num/1000 values of 100,000 bytes"},
	{"deleteseq", writes, parallel, deleteSeq, "delete num keys in order"},
	{"deleterandom", writes, parallel, deleteRandom, "delete num random keys"},
	{"readrandom", reads, parallel, readRandom, "get random keys"},
	{"readmissing", reads, parallel, readMissing, "get absent keys that lie between the others"},
	{"readhot", reads, parallel, readHot, "get random keys from the first 1%"},
	{"readseq", reads, parallel, readSeq, "scan forwards"},
	{"readreverse", reads, parallel, readReverse, "scan backwards"},
	{"seekrandom", reads, parallel, seekRandom, "seek a new iterator to a random key"},
	{"seeknext", reads, parallel, seekNext, "seekrandom, then 10 calls of Next"},
	{"putseek", writes, parallel, putSeek, "put a random key, then seek to another"},
	{"readwhilewriting", writes, besideWriter, readRandom, "readrandom, while one more thread overwrites"},
	{"seekwhilewriting", writes, besideWriter, seekRandom, "seekrandom, while one more thread overwrites"},
	{"compact", writes, alone, compact, "compact the whole database"},
	{"stats", reads, alone, stats, "show the levels, amplification and cache hit rates"},
	{"queue", fresh, alone, queue, "num rounds of Put, First and Delete, in a fresh database"},
	{"queuebacklog", fresh, alone, queueBacklog, "queue, with num/10 entries always waiting"},
	{"listpush", fresh, alone, listPush, "push num values onto a list; compare with plain Puts"},
	{"listqueue", fresh, alone, listQueue, "num rounds of push and pop on a list; show the disk's peaks"},
	{"listbacklog", fresh, alone, listBacklog, "listqueue, with num/100 elements always waiting"},
	{"listspace", fresh, alone, listSpace, "push num/10 texts of each of four sizes; show overhead and compression"},
	{"fillttl", fresh, alone, fillTTL, "put expiring 256-byte values for 10 times ttl; compare disk use with live data"},
	{"checkpoint", writes, alone, checkpoint, "take a checkpoint under write load; show memory and the longest Put"},
	{"snapshotscan", writes, alone, snapshotScan, "scan a whole snapshot under write load; show the same"},
	{"populate", inMemory, alone, populate, "put num small pairs into memtables alone, one for each of threads"},
}

// Workloads lists every workload.
func Workloads() []Workload { return slices.Clone(workloads) }

func lookup(name string) (Workload, error) {
	var names []string
	for _, w := range workloads {
		if w.Name == name {
			return w, nil
		}
		names = append(names, w.Name)
	}
	return Workload{}, fmt.Errorf("unknown benchmark %q: choose from %s", name, strings.Join(names, ", "))
}
