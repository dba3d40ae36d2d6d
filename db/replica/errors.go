package replica

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db"
)

// Errors to test for with errors.Is. A Node also wraps the errors of package db.
var (
	// ErrUncertain means that a change may have taken effect, or may still do so.
	// After any other error, the change has not taken effect and never will.
	ErrUncertain = errors.New("the change may or may not take effect")
	// ErrStopped means that the node was closed, or that a fault stopped it.
	ErrStopped = errors.New("the node has stopped")
	// ErrInsecure means that an address is not a loopback address, and that neither
	// Options.TLS nor Options.AllowInsecure is set.
	ErrInsecure = errors.New("an address beyond loopback needs Options.TLS, or Options.AllowInsecure to do without it")
	// ErrEmptyKey means that a call was given the empty key. A node reserves that
	// key to record how much of the log it has applied.
	ErrEmptyKey = errors.New("the empty key is reserved")
)

// NotLeaderError is what a follower returns for a call that only the leader can
// serve. The call has had no effect.
type NotLeaderError struct {
	// Leader is the leader as far as the node knows. Its ID is empty if the node
	// knows of none, as during an election.
	Leader Member
}

func (e *NotLeaderError) Error() string {
	if e.Leader.ID == "" {
		return "this node is not the leader, and knows of none"
	}
	return fmt.Sprintf("this node is not the leader: %s is, at %s", e.Leader.ID, e.Leader.Addr)
}

func uncertain(cause error) error { return fmt.Errorf("%w: %w", ErrUncertain, cause) }

func damaged(problem string) error { return fmt.Errorf("%w: %s", db.ErrCorrupt, problem) }

func unknownVersion(version int) error {
	return fmt.Errorf("%w: it has version %d, and this release reads only %d", errors.ErrUnsupported, version, formatVersion)
}
