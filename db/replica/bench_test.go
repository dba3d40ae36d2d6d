package replica

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/measure/usage"
)

// These run each node in a process of its own, on loopback, with default options.

var catchUpMB = flag.Int("catchup-mb", 2000, "megabytes that BenchmarkCatchUp gives the group")

func foundGroup(b *testing.B, size int) *processes {
	g := newProcesses(b)
	g.start(Start{ID: memberID(0), First: []Member{{ID: memberID(0)}}})
	for i := 1; i < size; i++ {
		g.join(g.start(Start{ID: memberID(i)}))
	}
	return g
}

func (g *processes) join(p *process) {
	g.onLeader(Request{Verb: doAdd, Key: p.id, Value: p.addr, Timeout: 10 * time.Minute})
}

// BenchmarkWrites puts 100-byte values on a group of three.
func BenchmarkWrites(b *testing.B) {
	for _, clients := range []int{1, 64} {
		leader := foundGroup(b, 3).leader
		b.Run(fmt.Sprintf("clients=%d", clients), func(b *testing.B) {
			must(b, leader().rpc.Call("Child.Load", Load{Clients: clients, Writes: b.N, Pairs: 1, ValueSize: 100}, nil))
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "writes/s")
		})
	}
}

// BenchmarkFailover times from the leader's kill -9 to the next write that succeeds.
func BenchmarkFailover(b *testing.B) {
	var times []time.Duration
	for b.Loop() {
		g := foundGroup(b, 3)
		leader, _ := g.onLeader(Request{Verb: doPut, Key: "k", Value: "before"})
		time.Sleep(time.Second) // the followers' timers drift apart, as in a group that has run for long
		start := time.Now()
		g.kill(leader)
		g.onLeader(Request{Verb: doPut, Key: "k", Value: "after"})
		times = append(times, time.Since(start))
		for _, p := range g.all() {
			g.kill(p)
		}
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(times[len(times)/2].Milliseconds()), "median-ms")
	b.ReportMetric(float64(times[len(times)-1].Milliseconds()), "worst-ms")
}

// BenchmarkCatchUp times AddMember on a leader that holds 1,000-byte values, and
// watches the memory of both nodes that no file backs.
func BenchmarkCatchUp(b *testing.B) {
	g := foundGroup(b, 1)
	leader := g.leader()
	pairs := *catchUpMB * 1000
	must(b, leader.rpc.Call("Child.Load", Load{Clients: 1, Writes: pairs / 250, Pairs: 250, ValueSize: 1000}, nil))
	lastKey := fmt.Sprintf("%016d", pairs-1)
	var took time.Duration
	var sender, receiver int64
	for b.Loop() {
		p := g.start(Start{ID: memberID(1)})
		senderPeak := usage.WatchMemory(leader.cmd.Process.Pid)
		receiverPeak := usage.WatchMemory(p.cmd.Process.Pid)
		start := time.Now()
		g.join(p)
		eventually(b, func() error {
			if len(p.do(b, Request{Verb: doScanStale, Key: lastKey, Timeout: patience}).Pairs) != 1 {
				return fmt.Errorf("the new member lacks %s", lastKey)
			}
			return nil
		})
		took += time.Since(start)
		sender = max(sender, senderPeak().Anonymous)
		receiver = max(receiver, receiverPeak().Anonymous)
		g.onLeader(Request{Verb: doRemove, Key: p.id})
		g.kill(p)
		must(b, os.RemoveAll(filepath.Join(g.dir, p.id)))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took.Seconds()/float64(b.N), "seconds")
	b.ReportMetric(float64(sender)/(1<<20), "leader-MiB")
	b.ReportMetric(float64(receiver)/(1<<20), "member-MiB")
}
