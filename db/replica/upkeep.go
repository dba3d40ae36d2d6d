package replica

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// truncateEvery is how often the size of the log is looked at.
	truncateEvery = 50 * time.Millisecond
	// tickEvery is how often the state is synced, and an idle group's time moves on.
	tickEvery = time.Second

	// maxAppendEntries is how many entries go to a follower at once. It is a
	// quarter of raft's default, because an entry holds many commands.
	maxAppendEntries = 16
	// spareEntries are kept beyond LogSize, so that a follower that is only a
	// message or two behind never needs a snapshot.
	spareEntries = 2 * maxAppendEntries
)

// runUpkeep syncs the state, moves the time on and truncates the log.
func (n *Node) runUpkeep() {
	truncate, tick := time.NewTicker(truncateEvery), time.NewTicker(tickEvery)
	defer truncate.Stop()
	defer tick.Stop()
	for {
		var err error
		select {
		case <-n.life.stopping:
			return
		case <-truncate.C:
			err = errors.Join(n.renewMark(), n.truncateLog())
		case <-tick.C:
			n.advanceTime()
			err = n.machine.sync()
		}
		if err != nil && n.life.err() == nil {
			n.opts.Logger.Debug("a snapshot was put off", "error", err)
		}
	}
}

// advanceTime commits an empty entry while any deadline is still to come. So keys
// expire on every node, and their space comes back, also when nobody writes.
func (n *Node) advanceTime() {
	p, err := n.machine.progress()
	if err != nil || p.lastDeadline <= p.now || n.raft.State() != raft.Leader {
		return
	}
	select {
	case n.proposals <- proposal{done: make(chan verdict, 1)}:
	default: // entries are under way already
	}
}

// truncateLog takes a snapshot once LogSize bytes have been applied since the last,
// and drops the entries before that earlier one. It holds off while a snapshot is
// being sent, because the receiver will need the entries that follow it.
func (n *Node) truncateLog() error {
	applied := n.machine.logBytes.Load()
	if applied < n.opts.LogSize || n.snapshots.sending.Load() > 0 {
		return nil
	}
	// The snapshot's own sync is then short, and few entries arrive during it.
	if err := n.machine.sync(); err != nil {
		return err
	}
	marked := uint64(n.snapshots.latest().Index)
	if err := n.takeSnapshot(max(n.raft.LastIndex(), marked) - marked + spareEntries); err != nil {
		return err
	}
	n.machine.logBytes.Add(-applied)
	return nil
}

// renewMark moves the mark on, and truncates nothing, when a snapshot had to be
// sent again. Raft cannot continue a follower whose log ended at the very index
// of the snapshot but in another term, and would send that snapshot for ever.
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

// takeSnapshot leaves at least the last kept entries in the log.
func (n *Node) takeSnapshot(kept uint64) error {
	config := n.raft.ReloadableConfig()
	config.TrailingLogs = kept
	if err := n.raft.ReloadConfig(config); err != nil {
		return err
	}
	return n.raft.Snapshot().Error()
}
