// Package replica keeps the same dashkv database in several processes, under
// hashicorp/raft. A group works while a majority of its members can reach each
// other, and every member holds all of the data.
//
// Only the leader takes writes; the others return a NotLeaderError. A write that
// returns nil is on the disks of a majority. After an error that wraps
// ErrUncertain it may still take effect, and after any other it does not.
//
// Deadlines are judged by the group's time, which is the latest that a leader's
// clock has shown at a write. So members never differ because their clocks do.
//
// Keys sort in byte order, and must not be empty. A Node is safe for concurrent
// use, and no call keeps a slice that it is given.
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
	id   string
	opts *Options
	life *life

	sockets   *sockets
	transport *transport
	log       *db.DB
	machine   *machine
	snapshots *snapshots
	raft      *raft.Raft

	proposals chan proposal
	proposing sync.WaitGroup
	upkeep    sync.WaitGroup

	stopped  chan struct{} // closed once everything is released
	closeErr error
}

// Addr returns the address that the node listens on.
func (n *Node) Addr() string { return n.sockets.Addr().String() }

// Done is closed once the node has stopped, by Close or by a fault such as a full
// disk or a damaged entry. Close then returns the fault.
func (n *Node) Done() <-chan struct{} { return n.stopped }

// Close stops the node, which stays a member of its group. It returns the fault
// that had stopped it already, if any.
func (n *Node) Close() error {
	_ = n.life.stop(nil) // which returns the error for other calls
	<-n.stopped
	return n.closeErr
}

func (n *Node) shutDownWhenStopped() {
	<-n.life.stopping
	// Raft never answers for the entries that it shuts down under, so give them
	// the time in which a leader either commits or steps down.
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
	// Raft waits for its calls to other members, which end with the sockets.
	err := errors.Join(n.transport.Close(), shutdown.Error())
	n.upkeep.Wait()
	n.closeErr = errors.Join(n.life.fault, err, n.release())
	close(n.stopped)
}

// release closes whatever has been opened. Raft is not running.
func (n *Node) release() (err error) {
	if n.transport != nil {
		err = n.transport.Close()
	}
	err = errors.Join(err, n.sockets.Close())
	if n.machine != nil {
		err = errors.Join(err, n.machine.close())
	}
	if n.log != nil {
		err = errors.Join(err, n.log.Close())
	}
	return err
}
