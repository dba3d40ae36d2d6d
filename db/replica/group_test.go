package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAFollowerNamesTheLeader(t *testing.T) {
	t.Parallel()
	g := newGroup(t, nil)
	eventually(t, func() error {
		leader := g.put("k", "v")
		follower := g.other(leader)
		named, _ := findMember(g.first, leader.id)
		_, getErr := follower.Get(g.ctx, []byte("k"), Linearizable)
		for _, err := range []error{getErr, follower.Put(g.ctx, []byte("k"), []byte("v")), follower.RemoveMember(g.ctx, "nobody")} {
			var refused *NotLeaderError
			if !errors.As(err, &refused) || refused.Leader != named || errors.Is(err, ErrUncertain) || !strings.Contains(err.Error(), named.Addr) {
				return fmt.Errorf("%s leads, and a follower says: %w", leader.id, err)
			}
		}
		if got, err := follower.Leader(g.ctx); got != named || err != nil {
			return fmt.Errorf("%s leads, and Leader returns %v: %w", leader.id, got, err)
		}
		return holdsPairs(g.ctx, follower, Stale, "k=v")
	})
}

func TestALeaderThatIsCutOff(t *testing.T) {
	t.Parallel()
	g := newGroup(t, nil)
	var old *Node
	eventually(t, func() error { // until the write reaches it while it still leads
		g.network.partition()
		old = g.put("k", "old")
		g.network.isolate(old.id)
		err := old.Put(g.ctx, []byte("k"), []byte("lost"))
		if !errors.Is(err, ErrUncertain) || errors.As(err, new(*NotLeaderError)) {
			return fmt.Errorf("a write with no majority: %w", err)
		}
		return nil
	})
	g.put("k", "new")
	if value, err := old.Get(g.ctx, []byte("k"), Linearizable); !errors.As(err, new(*NotLeaderError)) {
		t.Errorf("a linearizable read gives %q, %v", value, err)
	}
	must(t, holdsPairs(g.ctx, old, Stale, "k=old"))
	g.network.partition()
	if got := g.converge(); !slices.Equal(got, []string{"k=new"}) {
		t.Errorf("the group holds %q", got)
	}
}

func TestClocksThatDiffer(t *testing.T) {
	t.Parallel()
	clocks := map[string]*testClock{memberID(0): {}, memberID(1): {}, memberID(2): {}}
	g := newGroup(t, func(id string) Options { return Options{Clock: clocks[id].now} })
	g.onLeader(func(n *Node) error { return n.PutTTL(g.ctx, []byte("brief"), nil, time.Minute) })
	g.onLeader(func(n *Node) error { return n.PutTTL(g.ctx, []byte("long"), nil, time.Hour) })
	g.converge()

	// A follower's clock counts for nothing. This one is cut off, and cannot come to lead.
	ahead := g.other(g.put("plain", ""))
	g.converge()
	g.network.isolate(ahead.id)
	clocks[ahead.id].set(24 * time.Hour)
	must(t, holdsPairs(g.ctx, ahead, Stale, "brief= until 1m0s", "long= until 1h0m0s", "plain="))
	g.stop(ahead.id)
	g.network.partition()
	clocks[ahead.id].set(0)
	g.start(ahead.id, nil)

	// Keys expire everywhere with no call at all.
	for _, c := range clocks {
		c.set(2 * time.Minute)
	}
	for _, n := range g.nodes {
		eventually(t, func() error { return holdsPairs(g.ctx, n, Stale, "long= until 1h0m0s", "plain=") })
	}

	// A new leader with a slower clock brings nothing back, and counts from the group's time.
	g.stop(g.put("plain", "").id)
	for _, c := range clocks {
		c.set(-time.Hour)
	}
	g.onLeader(func(n *Node) error { return n.PutTTL(g.ctx, []byte("late"), nil, time.Minute) })
	if got, want := g.converge(), []string{"late= until 3m0s", "long= until 1h0m0s", "plain="}; !slices.Equal(got, want) {
		t.Errorf("the group holds %q, want %q", got, want)
	}
}

func smallLog(string) Options { return Options{LogSize: 1 << 10} }

// outrun writes until no running node's log reaches back to where it ends now.
func (g *group) outrun() {
	end := g.put("filler", "").raft.LastIndex()
	for _, n := range g.nodes {
		for i := 0; ; i++ {
			first, err := n.snapshots.store.FirstIndex()
			must(g.t, err)
			if first > end+1 {
				break
			}
			g.put(fmt.Sprint("filler", i%50), fmt.Sprint(i))
		}
	}
}

func TestASnapshotReplacesALaggardsState(t *testing.T) {
	t.Parallel()
	g := newGroup(t, smallLog)
	laggard := g.other(g.put("deleted meanwhile", "v"))
	g.converge()
	g.stop(laggard.id)
	g.onLeader(func(n *Node) error { return n.Delete(g.ctx, []byte("deleted meanwhile")) })
	g.onLeader(func(n *Node) error { return n.PutTTL(g.ctx, []byte("expiring"), nil, time.Hour) })
	g.put("large", strings.Repeat("0123456789", 100_000))
	g.outrun()
	for range 2 { // and it restarts from what it received
		g.start(laggard.id, nil)
		g.put("after", time.Now().String())
		g.converge()
		g.stop(laggard.id)
	}
}

func TestMembersComeAndGo(t *testing.T) {
	t.Parallel()
	g := newGroup(t, smallLog)
	g.outrun()
	id := memberID(3)
	members := func() (all []Member) {
		g.onLeader(func(n *Node) (err error) {
			all, err = n.Members(g.ctx, Linearizable)
			return err
		})
		return all
	}

	// While nothing answers at its address, a new member gets no vote.
	eventually(t, func() error {
		brief, cancel := context.WithTimeout(g.ctx, 100*time.Millisecond)
		defer cancel()
		err := g.put("k", "v").AddMember(brief, id, g.network.addr(id))
		if m, _ := findMember(members(), id); !errors.Is(err, ErrUncertain) || !m.Joining {
			return fmt.Errorf("the member is %+v after: %w", m, err)
		}
		return nil
	})
	g.start(id, nil)
	leader := g.onLeader(func(n *Node) error { return n.AddMember(g.ctx, id, g.network.addr(id)) })
	g.converge()

	g.onLeader(func(n *Node) error { return n.RemoveMember(g.ctx, leader.id) })
	g.stop(leader.id)
	want := withoutMember(append(slices.Clone(g.first), Member{ID: id, Addr: g.network.addr(id)}), leader.id)
	if got := members(); !slices.Equal(got, want) {
		t.Fatalf("the members are %v, want %v", got, want)
	}
	g.stop(want[0].ID) // the newcomer's vote is now needed
	g.put("k", "w")
	g.converge()
}
