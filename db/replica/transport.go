package replica

import (
	"io"
	"sync"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// transport is raft's network transport. It also records how far each member's log
// matches the leader's, which raft does not expose and AddMember needs, and it starts
// the snapshots that raft sends.
type transport struct {
	*raft.NetworkTransport
	id raft.ServerID

	mu         sync.Mutex
	matchIndex map[raft.ServerID]logIndex
}

func newTransport(id string, s *streamLayer, logger hclog.Logger) *transport {
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:  s,
			Logger:  logger,
			MaxPool: 3,
			Timeout: rpcTimeout,
			// This turns pipelining off, so that every reply passes through AppendEntries.
			MaxRPCsInFlight:         1,
			MsgpackUseNewTimeFormat: true,
		}),
		id:         raft.ServerID(id),
		matchIndex: map[raft.ServerID]logIndex{},
	}
}

// LocalAddr returns the node's id. Raft never dials this address, but records votes
// under it. So it must differ between members, and a listen address such as ":7000" may not.
func (t *transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.id) }

func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	err := t.NetworkTransport.AppendEntries(id, target, req, resp)
	if last := req.PrevLogEntry + uint64(len(req.Entries)); err == nil && resp.Success && last > 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.matchIndex[id] = logIndex(last)
	}
	return err
}

// InstallSnapshot sends a snapshot, but only to a member that answers a heartbeat.
// Raft keeps offering a snapshot to a member that is down, and to learn its size
// the leader would read its whole state each time.
func (t *transport) InstallSnapshot(id raft.ServerID, target raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	if source, ok := data.(*snapshotSource); ok {
		heartbeat := &raft.AppendEntriesRequest{RPCHeader: req.RPCHeader, Term: req.Term}
		if err := t.AppendEntries(id, target, heartbeat, new(raft.AppendEntriesResponse)); err != nil {
			return err
		}
		size, err := source.start()
		if err != nil {
			return err
		}
		req.Size = size
	}
	return t.NetworkTransport.InstallSnapshot(id, target, req, resp, data)
}

// hasReached reports whether a member has confirmed the log up to index.
func (t *transport) hasReached(id raft.ServerID, index logIndex) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.matchIndex[id] >= index
}
