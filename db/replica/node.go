// Package replica keeps copies of one dashkv database in several processes, using
// hashicorp/raft. Each process opens a Node, and the nodes form a group. Every
// member holds all of the data. The group works as long as a majority of its
// members can reach each other.
//
// The members elect a leader. Only the leader accepts writes, and the others
// return a NotLeaderError. A write that returns nil is on the disks of a majority.
// If its error wraps ErrUncertain, the write may or may not take effect. After any
// other error it has no effect.
//
// Keys expire by the group's time, not by each node's clock. The leader puts its
// clock's time in every write, and the group's time is the latest of those. So the
// members hold the same data even if their clocks differ.
//
// Keys sort in byte order, and must not be empty. A Node is safe for concurrent
// use, and no method keeps a slice that it is given.
package replica

import (
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
)

// Node is one running member of a group.
type Node struct {
	id        string
	opts      *Options
	lifecycle *lifecycle

	streams   *streamLayer
	transport *transport
	log       *db.DB
	machine   *stateMachine
	snapshots *snapshotStore
	raft      *raft.Raft

	proposals   chan proposal
	proposing   sync.WaitGroup
	maintenance sync.WaitGroup

	stopped  chan struct{} // closed once everything is released
	closeErr error
}

// Addr returns the address that the node listens on.
func (n *Node) Addr() string { return n.streams.Addr().String() }

// Done is closed once the node has stopped, by Close or by a fault such as a full
// disk or a damaged entry. Close then returns the fault.
func (n *Node) Done() <-chan struct{} { return n.stopped }

// Close stops the node, which stays a member of its group. It returns the fault
// that had stopped it already, if any.
func (n *Node) Close() error {
	_ = n.lifecycle.stop(nil) // which returns the error for other calls
	<-n.stopped
	return n.closeErr
}

// shutDownWhenStopped waits for the node to be told to stop, and then shuts it down.
func (n *Node) shutDownWhenStopped() {
	<-n.lifecycle.stopping
	// Raft never answers for an entry that is in flight when it shuts down. So first
	// wait for those, as long as it takes a leader either to commit or to step down.
	idle := make(chan struct{})
	go func() {
		n.proposing.Wait()
		close(idle)
	}()
	select {
	case <-idle:
	case <-time.After(3 * n.opts.ElectionTimeout):
	}
	shutdown := n.raft.Shutdown()
	// Raft waits for its calls to other members. Closing the transport ends them.
	err := errors.Join(n.transport.Close(), shutdown.Error())
	n.maintenance.Wait()
	n.closeErr = errors.Join(n.lifecycle.fault, err, n.release())
	close(n.stopped)
}

// release closes whatever has been opened. Raft is not running.
func (n *Node) release() (err error) {
	if n.transport != nil {
		err = n.transport.Close()
	}
	err = errors.Join(err, n.streams.Close())
	if n.machine != nil {
		err = errors.Join(err, n.machine.close())
	}
	if n.log != nil {
		err = errors.Join(err, n.log.Close())
	}
	return err
}
