//go:build linux

package main

import (
	"math"

	"github.com/dashkv/dashkv/internal/measure/gen"
)

// The core workloads of the Yahoo! Cloud Serving Benchmark (Cooper et al., 2010).
const (
	opYCSBA op = "ycsb-a" // 50% reads, 50% updates
	opYCSBB op = "ycsb-b" // 95% reads, 5% updates
	opYCSBC op = "ycsb-c" // reads only
	opYCSBD op = "ycsb-d" // 95% reads that favour the latest records, 5% inserts
	opYCSBE op = "ycsb-e" // 95% scans of 1 to longestScan pairs, 5% inserts
	opYCSBF op = "ycsb-f" // 50% reads, 50% read-modify-writes
)

const longestScan = 100

// A zipf draws ranks from YCSB's Zipfian distribution. It lists the ranks at
// which evenly spaced shares of the probability are reached, so a draw needs no
// floating point, costs little, and comes out the same in C++.
type zipf []int64

func newZipf(n int64) zipf {
	const bins, skew = 1 << 13, 0.99
	weight := func(rank int64) float64 { return math.Pow(float64(rank+1), -skew) }
	var total, sum float64
	for rank := range n {
		total += weight(rank)
	}
	z := make(zipf, 0, bins+1)
	for rank := range n {
		sum += weight(rank)
		for len(z) < bins && float64(len(z)) < bins*sum/total {
			z = append(z, rank)
		}
	}
	return append(z, n)
}

func (z zipf) draw(r *gen.Rand) int64 {
	bin := r.Below(int64(len(z) - 1))
	return z[bin] + r.Below(z[bin+1]-z[bin])
}

// scatter permutes the numbers below n, so that neighbours land far apart. The
// factor is a prime larger than any n in use.
func scatter(i, n int64) int64 { return int64(uint64(i) * 2654435761 % uint64(n)) }

// A client is one thread of a YCSB workload. Popular and inserted records are
// spread over the key space, as YCSB's hashed keys are.
type client struct {
	*thread
	job     *job
	db      store
	clients int64
	inserts int64
}

// workload returns one operation of o, or nil if o is not YCSB's.
func (c *client) workload(o op) func(int64) error {
	switch o {
	case opYCSBA:
		return func(int64) error { return c.readOrUpdate(50) }
	case opYCSBB:
		return func(int64) error { return c.readOrUpdate(5) }
	case opYCSBC:
		return func(int64) error { return c.readOrUpdate(0) }
	case opYCSBD:
		return func(int64) error { return c.readLatestOrInsert() }
	case opYCSBE:
		return func(int64) error { return c.scanOrInsert() }
	case opYCSBF:
		return func(int64) error { return c.readAndMaybeModify() }
	}
	return nil
}

func (c *client) chance(percent int64) bool { return c.rand.Below(100) < percent }
func (c *client) rank() int64               { return c.job.Zipf.draw(&c.rand) }
func (c *client) record(n int64) []byte     { return c.keys.key(scatter(n, c.job.Num)) }
func (c *client) put(key []byte) error      { return c.db.put(key, c.values.Next(c.job.ValueSize)) }

// inserted returns the key of this client's k'th insert, in a workload whose
// inserts are numbered from first.
func (c *client) inserted(first, k int64) []byte {
	return c.keys.absent(scatter(first+k*c.clients+int64(c.id), c.job.Num))
}

func (c *client) insert(first int64) error {
	c.inserts++
	return c.put(c.inserted(first, c.inserts-1))
}

func (c *client) readOrUpdate(updatePercent int64) error {
	key := c.record(c.rank())
	if c.chance(updatePercent) {
		return c.put(key)
	}
	return c.db.get(c.thread, key)
}

func (c *client) readAndMaybeModify() error {
	key := c.record(c.rank())
	if err := c.db.get(c.thread, key); err != nil || !c.chance(50) {
		return err
	}
	return c.put(key)
}

// readLatestOrInsert counts back through the client's own inserts and then the
// loaded records, so that what it finds does not depend on the others' speed.
func (c *client) readLatestOrInsert() error {
	if c.chance(5) {
		return c.insert(0)
	}
	age := c.rank()
	if age < c.inserts {
		return c.db.get(c.thread, c.inserted(0, c.inserts-1-age))
	}
	return c.db.get(c.thread, c.record(c.job.Num-1-(age-c.inserts)))
}

// scanOrInsert starts no scan near the end, where its length would depend on
// the others' inserts.
func (c *client) scanOrInsert() error {
	if c.chance(5) {
		return c.insert(c.job.Num / 2)
	}
	from := c.keys.key(scatter(c.rank(), c.job.Num-longestScan))
	return c.db.scan(c.thread, from, 1+c.rand.Below(longestScan))
}
