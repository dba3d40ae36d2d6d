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
	reads    access = iota // looks for keys, and changes none
	mixed                  // looks for keys, and changes some
	writes                 // changes the keys of the database that it finds
	compacts               // rewrites its files, but changes no key
	inspects               // only asks about it
	fresh                  // starts from an empty one
	inMemory               // needs none
)

func (a access) needsKeys() bool   { return a == reads || a == mixed }
func (a access) changesKeys() bool { return a == mixed || a == writes }
func (a access) usesTables() bool  { return a.needsKeys() || a.changesKeys() || a == compacts }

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
	{"fillbatch", fresh, parallel, fillBatch, "fillseq, in batches of 1,000"},
	{"filluniquerandom", fresh, parallel, fillUniqueRandom, "put each of num keys once, in random order, into a fresh database"},
	{"overwrite", writes, parallel, fillRandom, "put num random keys"},
	{"fillsync", fresh, parallel, fillSync, "put num/1000 random keys, waiting for the disk each time"},
	{"fill100K", fresh, parallel, fill100K, "put num/1000 values of 100,000 bytes"},
	{"ingest", fresh, alone, ingest, "fillseq, by one call of Ingest"},
	{"fillmemory", inMemory, alone, fillMemory, "fillrandom, into a database in memory"},
	{"deleteseq", writes, parallel, deleteSeq, "delete num keys in order"},
	{"deleterandom", writes, parallel, deleteRandom, "delete num random keys"},
	{"deleterange", mixed, alone, deleteRange, "delete the middle half of the keys in one call; show the longest Put and the disk use"},
	{"readrandom", reads, parallel, readRandom, "get random keys"},
	{"readrandomsmall", reads, parallel, readRandomSmall, "readrandom, with a thousandth of the reads"},
	{"readmissing", reads, parallel, readMissing, "get absent keys that lie between the others"},
	{"readhot", reads, parallel, readHot, "get random keys from the first 1%"},
	{"multireadrandom", reads, parallel, multiReadRandom, "get random keys, batch_size in each GetMany"},
	{"readseq", reads, parallel, readSeq, "scan forwards"},
	{"readreverse", reads, parallel, readReverse, "scan backwards"},
	{"seekrandom", reads, parallel, seekRandom, "seek a new iterator to a random key"},
	{"seeknext", reads, parallel, seekNext, "seekrandom, then 10 calls of Next"},
	{"seekordered", reads, parallel, seekOrdered, "seek one iterator to ascending keys"},
	{"updaterandom", mixed, parallel, updateRandom, "get a random key, then put it"},
	{"readrandomwriterandom", mixed, parallel, readRandomWriteRandom, "get and put random keys, as readwritepercent says"},
	{"transfer", mixed, parallel, transferRandom, "in a transaction, get two random keys and put both"},
	{"transferhot", mixed, parallel, transferHot, "transfer, among 10 keys, so that threads conflict"},
	{"putseek", writes, parallel, putSeek, "put a random key, then seek to another"},
	{"readwhilewriting", mixed, besideWriter, readRandom, "readrandom, while one more thread overwrites"},
	{"seekwhilewriting", mixed, besideWriter, seekRandom, "seekrandom, while one more thread overwrites"},
	{"seekrandomwhilewriting", mixed, besideWriter, seekRandom, "RocksDB's name for seekwhilewriting"},
	{"flush", compacts, alone, flush, "move the writes that are held in memory to a table"},
	{"compact", compacts, alone, compact, "compact the whole database"},
	{"open", inspects, alone, openAgain, "close and open the database, num/10000 times"},
	{"openmemory", inMemory, alone, openMemory, "open a database in memory, put a key and close it, num/1000 times"},
	{"marshalbatch", inMemory, parallel, marshalBatches, "marshal, unmarshal and read back num changes, in batches of 1,000"},
	{"statsjson", inspects, alone, pollStats, "marshal the statistics to JSON, num/100 times"},
	{"stats", inspects, alone, stats, "show the levels, amplification and cache hit rates"},
	{"levelstats", inspects, alone, levelStats, "show each level's tables and size"},
	{"sstables", inspects, alone, ssTables, "list the tables"},
	{"heapprofile", inMemory, alone, heapProfile, "write a profile of the Go heap to a temporary file"},
	{"crc32c", inMemory, parallel, checksum, "checksum a 4 KiB block, num/8 times"},
	{"snappycomp", inMemory, parallel, snappyCompress, "compress a 4 KiB block with Snappy, num/4 times"},
	{"snappyuncomp", inMemory, parallel, snappyUncompress, "uncompress such a block, num/4 times"},
	{"zstdcomp", inMemory, parallel, zstdCompress, "snappycomp, with zstd"},
	{"zstduncomp", inMemory, parallel, zstdUncompress, "snappyuncomp, with zstd"},
	{"queue", fresh, alone, queue, "num rounds of Put, First and Delete, in a fresh database"},
	{"queuebacklog", fresh, alone, queueBacklog, "queue, with num/10 entries always waiting"},
	{"listpush", fresh, alone, listPush, "push num values onto a list; compare with plain Puts"},
	{"listqueue", fresh, alone, listQueue, "num rounds of push and pop on a list; show the disk's peaks"},
	{"listbacklog", fresh, alone, listBacklog, "listqueue, with num/100 elements always waiting"},
	{"listspace", fresh, alone, listSpace, "push num/10 texts of each of four sizes; show overhead and compression"},
	{"fillttl", fresh, alone, fillTTL, "put expiring 256-byte values for 10 times ttl; compare disk use with live data"},
	{"checkpoint", writes, alone, checkpoint, "take a checkpoint under write load; show memory and the longest Put"},
	{"snapshotscan", writes, alone, snapshotScan, "scan a whole snapshot under write load; show memory and the longest Put"},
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
