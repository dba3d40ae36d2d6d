package replica

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

var must = enginetest.Must

// patience is how long a test waits for what must happen, on a loaded machine.
const patience = time.Minute

const anyPort = "127.0.0.1:0"

func emulated() bool { return enginetest.Wine.Runs() || enginetest.QEMU.Runs() }

// electionTimeout is short, to keep the tests quick. But a vote must fit in it,
// and in an emulator a connection and a sync take many times as long.
func electionTimeout() time.Duration {
	if emulated() {
		return time.Second
	}
	return 150 * time.Millisecond
}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// eventually repeats try until it succeeds.
func eventually(t testing.TB, try func() error) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Since(start) > patience {
			t.Fatal(err)
		}
	}
}

// testClock stands still until it is set.
type testClock struct{ millis atomic.Int64 }

var epoch = time.UnixMilli(1_800_000_000_000)

func (c *testClock) now() time.Time {
	return epoch.Add(time.Duration(c.millis.Load()) * time.Millisecond)
}
func (c *testClock) set(sinceEpoch time.Duration) { c.millis.Store(sinceEpoch.Milliseconds()) }

// openAlone opens the only member of a group, and waits until it leads.
func openAlone(t *testing.T, dir string, o Options) *Node {
	t.Helper()
	o.ElectionTimeout = 20 * time.Millisecond
	n, err := Open(dir, "a", anyPort, []Member{{ID: "a"}}, &o)
	must(t, err)
	t.Cleanup(func() { _ = n.Close() }) // some tests make it fail
	eventually(t, func() error { return n.write(t.Context()) })
	return n
}

func describe(p Pair) string {
	if p.Deadline.IsZero() {
		return fmt.Sprintf("%s=%s", p.Key, p.Value)
	}
	return fmt.Sprintf("%s=%s until %v", p.Key, p.Value, p.Deadline.Sub(epoch))
}

func pairsOf(ctx context.Context, n *Node, o *db.IterOptions, c Consistency) (pairs []string, _ error) {
	for p, err := range n.All(ctx, o, c) {
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, describe(p))
	}
	return pairs, nil
}

func holdsPairs(ctx context.Context, n *Node, c Consistency, want ...string) error {
	got, err := pairsOf(ctx, n, nil, c)
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("node %s holds %d pairs, want %d:\n%.400s\n%.400s", n.id, len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
	return err
}

// group is some nodes in this process. Each is reached through a proxy, and so
// keeps its address when it restarts.
type group struct {
	t       *testing.T
	ctx     context.Context
	dir     string
	options func(id string) Options
	network *network
	first   []Member
	nodes   map[string]*Node // those that run
}

func newGroup(t *testing.T, options func(id string) Options) *group {
	g := &group{
		t:       t,
		ctx:     testContext(t),
		dir:     t.TempDir(),
		options: options,
		network: newNetwork(t),
		nodes:   map[string]*Node{},
	}
	t.Cleanup(func() {
		for _, n := range g.nodes {
			must(t, n.Close())
		}
	})
	for i := range 3 {
		g.first = append(g.first, Member{ID: memberID(i), Addr: g.network.addr(memberID(i))})
	}
	for _, m := range g.first {
		g.start(m.ID, g.first)
	}
	return g
}

func (g *group) start(id string, first []Member) *Node {
	var o Options
	if g.options != nil {
		o = g.options(id)
	}
	o.ElectionTimeout = electionTimeout()
	n, err := Open(filepath.Join(g.dir, id), id, anyPort, first, &o)
	must(g.t, err)
	g.nodes[id] = n
	g.network.route(id, n.Addr())
	return n
}

func (g *group) stop(id string) {
	g.network.route(id, "")
	must(g.t, g.nodes[id].Close())
	delete(g.nodes, id)
}

// onLeader repeats call until a leader has done it, and returns that node.
func (g *group) onLeader(call func(*Node) error) (leader *Node) {
	g.t.Helper()
	eventually(g.t, func() (err error) {
		for _, leader = range g.nodes {
			err = call(leader)
			if !errors.Is(err, ErrUncertain) && !errors.As(err, new(*NotLeaderError)) {
				must(g.t, err)
				return nil
			}
		}
		return err
	})
	return leader
}

func (g *group) put(key, value string) *Node {
	g.t.Helper()
	return g.onLeader(func(n *Node) error { return n.Put(g.ctx, []byte(key), []byte(value)) })
}

func (g *group) other(than *Node) *Node {
	for _, n := range g.nodes {
		if n != than {
			return n
		}
	}
	panic("there is only one node")
}

// converge waits until every node holds what the leader does, and returns that.
func (g *group) converge() (want []string) {
	g.t.Helper()
	g.onLeader(func(n *Node) (err error) {
		want, err = pairsOf(g.ctx, n, nil, Linearizable)
		return err
	})
	for _, n := range g.nodes {
		eventually(g.t, func() error { return holdsPairs(g.ctx, n, Stale, want...) })
	}
	return want
}

// openMachine returns a state machine with no raft above it.
func openMachine(t *testing.T, dir string) *stateMachine {
	opts, err := new(Options).resolve()
	must(t, err)
	s, err := openState(dir, &opts)
	must(t, err)
	return &stateMachine{lifecycle: &lifecycle{logger: opts.Logger, stopping: make(chan struct{})}, state: s}
}
