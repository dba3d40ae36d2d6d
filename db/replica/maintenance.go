package replica

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// truncateEvery is how often the size of the log is checked.
	truncateEvery = 50 * time.Millisecond
	// tickEvery is how often the state is synced, and an idle leader advances the group's time.
	tickEvery = time.Second

	// maxAppendEntries is how many entries go to a follower at once. It is a
	// quarter of raft's default, because an entry holds many commands.
	maxAppendEntries = 16
	// spareEntries are kept beyond LogSize, so that a follower that is only a
	// message or two behind never needs a snapshot.
	spareEntries = 2 * maxAppendEntries
)

// runMaintenance syncs the state, advances the group's time and truncates the log,
// until the node stops.
func (n *Node) runMaintenance() {
	truncate := time.NewTicker(truncateEvery)
	tick := time.NewTicker(tickEvery)
	defer truncate.Stop()
	defer tick.Stop()
	for {
		var err error
		select {
		case <-n.lifecycle.stopping:
			return
		case <-truncate.C:
			err = errors.Join(n.renewMark(), n.truncateLog())
		case <-tick.C:
			n.advanceTime()
			err = n.machine.sync()
		}
		if err != nil && n.lifecycle.err() == nil {
			n.opts.Logger.Debug("a snapshot was put off", "error", err)
		}
	}
}

// advanceTime commits an empty entry if any deadline is still in the future. So keys
// expire on every node, and their space is freed, even when nobody writes.
func (n *Node) advanceTime() {
	p, err := n.machine.progress()
	if err != nil || p.lastDeadline <= p.now || n.raft.State() != raft.Leader {
		return
	}
	select {
	case n.proposals <- proposal{done: make(chan proposalResult, 1)}:
	default: // entries are under way already
	}
}

// truncateLog takes a snapshot once LogSize bytes have been applied since the previous
// snapshot, and drops the entries before that previous one. It does nothing while a
// snapshot is being sent, because the receiver will need the entries that follow it.
func (n *Node) truncateLog() error {
	applied := n.machine.logBytes.Load()
	if applied < n.opts.LogSize || n.snapshots.sending.Load() > 0 {
		return nil
	}
	// Syncing first makes the snapshot's own sync short, so few entries arrive during it.
	if err := n.machine.sync(); err != nil {
		return err
	}
	marked := uint64(n.snapshots.latest().Index)
	sinceMark := max(n.raft.LastIndex(), marked) - marked
	if err := n.takeSnapshot(sinceMark + spareEntries); err != nil {
		return err
	}
	n.machine.logBytes.Add(-applied)
	return nil
}

// renewMark takes a new snapshot, without truncating the log, if the last one was sent
// twice. Raft gets stuck on a follower whose log ends exactly at the snapshot's index
// but in another term: it sends the same snapshot for ever. A later one ends that.
func (n *Node) renewMark() error {
	if !n.snapshots.resent.Swap(false) {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), n.opts.ElectionTimeout)
	defer cancel()
	if err := n.write(ctx); err != nil {
		return err
	}
	return n.takeSnapshot(math.MaxUint64)
}

// takeSnapshot takes a snapshot, and truncates the log to no fewer than kept entries.
func (n *Node) takeSnapshot(kept uint64) error {
	config := n.raft.ReloadableConfig()
	config.TrailingLogs = kept
	if err := n.raft.ReloadConfig(config); err != nil {
		return err
	}
	return n.raft.Snapshot().Error()
}
