package replica

import (
	"context"
	"errors"

	"github.com/hashicorp/raft"
)

const (
	// proposers is how many entries may be under way at once. With two, the leader
	// syncs one while the followers sync the other.
	proposers = 2
	// An entry takes no more commands once it has this many bytes.
	fullEntry = 256 << 10
)

// A proposal is one call's part in an entry. Calls that wait at the same time
// share an entry, and with it each sync and each round trip.
type proposal struct {
	command []byte // empty for a call that only needs an entry to be committed
	done    chan verdict
}

type verdict struct {
	held bool
	err  error
}

// propose commits a command, waits until this node has applied it, and returns
// whether its condition held.
func (n *Node) propose(ctx context.Context, ops ...op) (bool, error) {
	command, err := encodeCommand(ops)
	if err == nil {
		err = n.checkLeader(ctx)
	}
	if err != nil {
		return false, err
	}
	p := proposal{command, make(chan verdict, 1)}
	select {
	case n.proposals <- p: // unbuffered: until now the call can give up without doubt
	case <-ctx.Done():
		return false, ctx.Err()
	case <-n.life.stopping:
		return false, n.life.err()
	}
	return n.await(ctx, p.done, len(ops) > 0)
}

// await waits for the verdict on a request that raft may have taken.
func (n *Node) await(ctx context.Context, done <-chan verdict, changes bool) (bool, error) {
	var v verdict
	select {
	case v = <-done:
	case <-ctx.Done():
		v.err = ctx.Err()
	case <-n.stopped:
		v.err = n.life.err()
	}
	switch {
	case v.err == nil:
		return v.held, nil
	case errors.Is(v.err, raft.ErrNotLeader): // raft says so before it logs anything
		return false, n.notLeader()
	case errors.Is(v.err, raft.ErrRaftShutdown):
		v.err = n.life.err()
	case errors.Is(v.err, raft.ErrLeadershipLost) && !changes:
		return false, n.notLeader()
	}
	if changes {
		return false, uncertain(v.err)
	}
	return false, v.err
}

func (n *Node) runProposer() {
	for {
		select {
		case first := <-n.proposals:
			n.commit(n.gather(first))
		case <-n.life.stopping:
			return
		}
	}
}

// gather adds the proposals that are waiting.
func (n *Node) gather(first proposal) []proposal {
	group := []proposal{first}
	for size := len(first.command); size < fullEntry; {
		select {
		case p := <-n.proposals:
			group = append(group, p)
			size += len(p.command)
		default:
			return group
		}
	}
	return group
}

func (n *Node) commit(group []proposal) {
	commands := make([][]byte, 0, len(group))
	for _, p := range group {
		if len(p.command) > 0 {
			commands = append(commands, p.command)
		}
	}
	future := n.raft.Apply(encodeEntry(toMillis(n.opts.Clock()), commands), 0)
	result := outcome{err: future.Error()}
	if result.err == nil {
		result = future.Response().(outcome)
	}
	if result.err == nil && result.held == nil {
		result.err = n.life.stop(damaged("the state is ahead of the group's log, which has lost entries or is another group's"))
	}
	for _, p := range group {
		v := verdict{held: true, err: result.err}
		if len(p.command) > 0 && v.err == nil {
			v.held, result.held = result.held[0], result.held[1:]
		}
		p.done <- v
	}
}
