package main

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftbench "github.com/hashicorp/raft/bench"
)

// A workload makes the empty stores that it needs, and returns the microseconds
// that an operation took.
type workload struct {
	name string
	run  func(newStore func() (store, error)) (float64, error)
}

func workloads(turn time.Duration) []workload {
	return []workload{
		benchmark("FirstIndex", func(b *testing.B, s store) { raftbench.FirstIndex(b, s) }),
		benchmark("LastIndex", func(b *testing.B, s store) { raftbench.LastIndex(b, s) }),
		benchmark("GetLog", func(b *testing.B, s store) { raftbench.GetLog(b, s) }),
		benchmark("StoreLog", func(b *testing.B, s store) { raftbench.StoreLog(b, s) }),
		benchmark("StoreLogs", func(b *testing.B, s store) { raftbench.StoreLogs(b, s) }),
		benchmark("DeleteRange", func(b *testing.B, s store) { raftbench.DeleteRange(b, s) }),
		benchmark("Set", func(b *testing.B, s store) { raftbench.Set(b, s) }),
		benchmark("Get", func(b *testing.B, s store) { raftbench.Get(b, s) }),
		benchmark("SetUint64", func(b *testing.B, s store) { raftbench.SetUint64(b, s) }),
		benchmark("GetUint64", func(b *testing.B, s store) { raftbench.GetUint64(b, s) }),
		benchmark("append 64 entries", appendBatches),
		truncation("delete the first 50,000 entries", 1),
		truncation("delete the last 50,000 entries", longLog-truncated+1),
		cluster("cluster, 1 client", 1, 2*turn),
		cluster("cluster, 64 clients", 64, 2*turn),
	}
}

func benchmark(name string, body func(*testing.B, store)) workload {
	return workload{name: name, run: func(newStore func() (store, error)) (float64, error) {
		var err error
		result := testing.Benchmark(func(b *testing.B) {
			var s store
			s, err = newStore()
			if err != nil {
				b.FailNow()
			}
			b.ResetTimer()
			body(b, s)
		})
		if result.N == 0 {
			return 0, errors.Join(errors.New("the benchmark failed"), err)
		}
		return micros(result.T) / float64(result.N), nil
	}}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

const entrySize = 256

// noise supplies entries that do not compress.
var noise = func() []byte {
	b := make([]byte, 1<<20)
	for i := range b {
		b[i] = byte(rand.Uint32())
	}
	return b
}()

func payload() []byte { return noise[rand.IntN(len(noise)-entrySize):][:entrySize] }

func entries(first uint64, n int) []*raft.Log {
	logs := make([]*raft.Log, n)
	for i := range logs {
		logs[i] = &raft.Log{Index: first + uint64(i), Term: 1, Data: payload()}
	}
	return logs
}

func appendBatches(b *testing.B, s store) {
	for i := range uint64(b.N) {
		if err := s.StoreLogs(entries(1+64*i, 64)); err != nil {
			b.Fatal(err)
		}
	}
}

// The truncation workloads delete truncated entries from a log of longLog.
const (
	longLog   = 60_000
	truncated = 50_000
)

func truncation(name string, from uint64) workload {
	return workload{name: name, run: func(newStore func() (store, error)) (float64, error) {
		s, err := newStore()
		for next := uint64(1); next <= longLog && err == nil; next += 1000 {
			err = s.StoreLogs(entries(next, 1000))
		}
		if err != nil {
			return 0, err
		}
		start := time.Now()
		err = s.DeleteRange(from, from+truncated-1)
		return micros(time.Since(start)), err
	}}
}
