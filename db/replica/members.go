package replica

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hashicorp/raft"
)

// Member is a node of a group.
type Member struct {
	ID   string `json:"id"`
	Addr string `json:"addr"` // the host and port at which the other members reach it
	// Joining is set while a new member catches up. It has no vote until then.
	Joining bool `json:"joining,omitempty"`
}

func toMembers(c raft.Configuration) []Member {
	var members []Member
	for _, s := range c.Servers {
		members = append(members, Member{ID: string(s.ID), Addr: string(s.Address), Joining: s.Suffrage != raft.Voter})
	}
	return members
}

func toConfiguration(members []Member) raft.Configuration {
	var c raft.Configuration
	for _, m := range members {
		s := raft.Server{ID: raft.ServerID(m.ID), Address: raft.ServerAddress(m.Addr)}
		if m.Joining {
			s.Suffrage = raft.Nonvoter
		}
		c.Servers = append(c.Servers, s)
	}
	return c
}

func findMember(members []Member, id string) (Member, bool) {
	i := slices.IndexFunc(members, func(m Member) bool { return m.ID == id })
	if i < 0 {
		return Member{}, false
	}
	return members[i], true
}

func withoutMember(members []Member, id string) []Member {
	return slices.DeleteFunc(members, func(m Member) bool { return m.ID == id })
}

func checkID(id string) error {
	if id == "" || !utf8.ValidString(id) {
		return fmt.Errorf("a member's id must be text that is not empty, unlike %q", id)
	}
	return nil
}

// checkMember returns an error if m cannot be added to a group of the others.
func (o *Options) checkMember(m Member, others []Member) error {
	if err := checkID(m.ID); err != nil {
		return err
	}
	if _, err := o.checkAddr(m.Addr); err != nil {
		return fmt.Errorf("member %s: %w", m.ID, err)
	}
	host, port, _ := net.SplitHostPort(m.Addr) // checkAddr has parsed it
	ip, _ := netip.ParseAddr(host)             // a name gives the zero Addr
	if host == "" || ip.IsUnspecified() || strings.Trim(port, "0") == "" {
		return fmt.Errorf("member %s: the others cannot dial %s", m.ID, m.Addr)
	}
	for _, other := range others {
		if other.ID == m.ID || other.Addr == m.Addr {
			return fmt.Errorf("member %s at %s clashes with %s at %s", m.ID, m.Addr, other.ID, other.Addr)
		}
	}
	return nil
}

// members returns the latest membership that this node has heard of.
func (n *Node) members() []Member { return toMembers(n.raft.GetConfiguration().Configuration()) }

func (n *Node) leader() Member {
	_, id := n.raft.LeaderWithID()
	m, _ := findMember(n.members(), string(id))
	m.ID = string(id)
	return m
}

func (n *Node) notLeader() error {
	leader := n.leader()
	if leader.ID == n.id { // it is stepping down, or has just been elected
		leader = Member{}
	}
	return &NotLeaderError{leader}
}

// checkLeader returns nil if this node leads, is running, and ctx has not ended.
func (n *Node) checkLeader(ctx context.Context) error {
	leads := n.raft.State() == raft.Leader
	if err := n.lifecycle.check(ctx); err != nil || leads {
		return err
	}
	return n.notLeader()
}

// Leader waits until this node knows of a leader, and returns it.
func (n *Node) Leader(ctx context.Context) (leader Member, err error) {
	err = n.lifecycle.poll(ctx, func() (bool, error) {
		leader = n.leader()
		return leader.Addr != "", nil
	})
	return leader, err
}

// Members returns the group's members. The list may show a change that is not yet committed.
func (n *Node) Members(ctx context.Context, c Consistency) ([]Member, error) {
	if err := n.prepareRead(ctx, c); err != nil {
		return nil, err
	}
	return n.members(), nil
}

// AddMember adds a node to the group. Call it on the leader, after opening the new
// node on an empty directory with no first members.
//
// The new node gets its vote only once it has caught up, and AddMember waits for
// that. So a wrong address cannot cost the group its majority. If AddMember fails,
// the node may remain a member with Joining set: call AddMember again, or RemoveMember.
//
// If id is already a member, AddMember changes its address to addr.
func (n *Node) AddMember(ctx context.Context, id, addr string) error {
	if err := n.opts.checkMember(Member{ID: id, Addr: addr}, withoutMember(n.members(), id)); err != nil {
		return err
	}
	server := raft.ServerID(id)
	address := raft.ServerAddress(addr)
	// If id is a voter already, AddNonvoter changes only its address.
	err := n.changeMembers(ctx, func() raft.IndexFuture {
		return n.raft.AddNonvoter(server, address, 0, rpcTimeout)
	})
	if err != nil || id == n.id {
		return err
	}
	err = n.awaitCatchUp(ctx, id)
	if err == nil {
		err = n.changeMembers(ctx, func() raft.IndexFuture {
			return n.raft.AddVoter(server, address, 0, rpcTimeout)
		})
	}
	// A NotLeaderError promises that the call had no effect, but the member was added.
	var refused *NotLeaderError
	if errors.As(err, &refused) {
		err = raft.ErrLeadershipLost
	}
	if err != nil && !errors.Is(err, ErrUncertain) {
		err = uncertain(fmt.Errorf("wait for %s at %s to catch up: %w", id, addr, err))
	}
	return err
}

// awaitCatchUp returns once a member is less than an election timeout behind.
func (n *Node) awaitCatchUp(ctx context.Context, id string) error {
	for {
		start := time.Now()
		target := logIndex(n.raft.LastIndex())
		err := n.lifecycle.poll(ctx, func() (bool, error) {
			if _, ok := findMember(n.members(), id); !ok {
				return false, errors.New("it has been removed")
			}
			return n.transport.hasReached(raft.ServerID(id), target), n.checkLeader(ctx)
		})
		if err != nil || time.Since(start) < n.opts.ElectionTimeout {
			return err
		}
	}
}

// RemoveMember takes a node out of the group, whether it is running or not. It is
// no error if there is no such member. The leader may remove itself.
func (n *Node) RemoveMember(ctx context.Context, id string) error {
	if err := n.checkLeader(ctx); err != nil {
		return err
	}
	hasVote := func(m Member) bool { return !m.Joining }
	if !slices.ContainsFunc(withoutMember(n.members(), id), hasVote) {
		return fmt.Errorf("%s is the last member with a vote", id)
	}
	return n.changeMembers(ctx, func() raft.IndexFuture {
		return n.raft.RemoveServer(raft.ServerID(id), 0, rpcTimeout)
	})
}

// changeMembers makes a request of raft, and waits for it as long as ctx allows.
func (n *Node) changeMembers(ctx context.Context, request func() raft.IndexFuture) error {
	if err := n.checkLeader(ctx); err != nil {
		return err
	}
	done := make(chan proposalResult, 1)
	go func() { done <- proposalResult{err: request().Error()} }()
	_, err := n.await(ctx, done, true)
	return err
}
