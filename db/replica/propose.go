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
	// fullEntry is the size in bytes at which an entry takes no more commands.
	fullEntry = 256 << 10
)

// A proposal is one call's command, waiting to go into an entry. Calls that wait at
// the same time share an entry, and so share its syncs and round trips.
type proposal struct {
	command []byte // empty for a call that only needs an entry to be committed
	done    chan proposalResult
}

// proposalResult is the answer to one proposal.
type proposalResult struct {
	succeeded bool // as in applyResult
	err       error
}

// propose commits a command, waits until this node has applied it, and reports
// whether it succeeded. With no ops it only commits an entry.
func (n *Node) propose(ctx context.Context, ops ...op) (bool, error) {
	command, err := encodeCommand(ops)
	if err == nil {
		err = n.checkLeader(ctx)
	}
	if err != nil {
		return false, err
	}
	p := proposal{command: command, done: make(chan proposalResult, 1)}
	select {
	case n.proposals <- p: // unbuffered, so a call that gives up here has had no effect
	case <-ctx.Done():
		return false, ctx.Err()
	case <-n.lifecycle.stopping:
		return false, n.lifecycle.err()
	}
	return n.await(ctx, p.done, len(ops) > 0)
}

// await waits for the result of a request that raft may have accepted. If the
// request changes anything, an error that leaves its fate open wraps ErrUncertain.
func (n *Node) await(ctx context.Context, done <-chan proposalResult, changes bool) (bool, error) {
	var v proposalResult
	select {
	case v = <-done:
	case <-ctx.Done():
		v.err = ctx.Err()
	case <-n.stopped:
		v.err = n.lifecycle.err()
	}
	switch {
	case v.err == nil:
		return v.succeeded, nil
	case errors.Is(v.err, raft.ErrNotLeader): // raft returns this before it logs the request
		return false, n.notLeader()
	case errors.Is(v.err, raft.ErrRaftShutdown):
		v.err = n.lifecycle.err()
	case errors.Is(v.err, raft.ErrLeadershipLost) && !changes:
		return false, n.notLeader()
	}
	if changes {
		return false, uncertain(v.err)
	}
	return false, v.err
}

// runProposer commits one entry after another, until the node stops.
func (n *Node) runProposer() {
	for {
		select {
		case first := <-n.proposals:
			n.commit(n.gather(first))
		case <-n.lifecycle.stopping:
			return
		}
	}
}

// gather returns first and the proposals that are already waiting, up to a full entry.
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

// commit puts a group of proposals in one entry, and answers each of them.
func (n *Node) commit(group []proposal) {
	commands := make([][]byte, 0, len(group))
	for _, p := range group {
		if len(p.command) > 0 {
			commands = append(commands, p.command)
		}
	}
	data := encodeEntry(toMillis(n.opts.Clock()), commands)
	future := n.raft.Apply(data, 0)
	result := applyResult{err: future.Error()}
	if result.err == nil {
		result = future.Response().(applyResult)
	}
	if result.err == nil && result.succeeded == nil {
		result.err = n.lifecycle.stop(damaged("the state is ahead of the group's log, which has lost entries or is another group's"))
	}
	for _, p := range group {
		v := proposalResult{succeeded: true, err: result.err}
		if len(p.command) > 0 && v.err == nil {
			v.succeeded = result.succeeded[0]
			result.succeeded = result.succeeded[1:]
		}
		p.done <- v
	}
}
