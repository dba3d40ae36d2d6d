package replica

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/vfs"
)

// fakeLeader speaks raft to a node that has just joined, to send it what a real
// leader does only by rare chance, or never.
type fakeLeader struct {
	t    *testing.T
	dir  string
	node *Node
	via  *transport
}

func newFakeLeader(t *testing.T) *fakeLeader {
	f := &fakeLeader{t: t, dir: t.TempDir()}
	var err error
	f.node, err = Open(f.dir, "b", anyPort, nil, nil)
	must(t, err)
	s, err := listen(anyPort, &Options{})
	must(t, err)
	f.via = newTransport("a", s, raftLogger(f.node.opts.Logger))
	t.Cleanup(func() {
		_ = f.node.Close() // some tests make it fail
		must(t, f.via.Close())
	})
	return f
}

var fakeHeader = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("a"), Addr: []byte("a")}

const fakeTerm = 9

// append sends entries of one term that follow prev, and commits up to commit.
func (f *fakeLeader) append(prev, prevTerm, term, commit uint64, entries ...[]byte) error {
	req := &raft.AppendEntriesRequest{
		RPCHeader:         fakeHeader,
		Term:              fakeTerm,
		PrevLogEntry:      prev,
		PrevLogTerm:       prevTerm,
		LeaderCommitIndex: commit,
	}
	for i, data := range entries {
		req.Entries = append(req.Entries, &raft.Log{Index: prev + 1 + uint64(i), Term: term, Data: data})
	}
	var resp raft.AppendEntriesResponse
	err := f.via.AppendEntries("b", raft.ServerAddress(f.node.Addr()), req, &resp)
	if err == nil && !resp.Success {
		err = fmt.Errorf("the entries after %d were refused", prev)
	}
	return err
}

func (f *fakeLeader) install(index, term uint64, stream string) error {
	req := &raft.InstallSnapshotRequest{
		RPCHeader:       fakeHeader,
		SnapshotVersion: 1,
		Term:            fakeTerm,
		LastLogIndex:    index,
		LastLogTerm:     term,
		Size:            int64(len(stream)),
		Configuration:   raft.EncodeConfiguration(raft.Configuration{}),
	}
	return f.via.InstallSnapshot("b", raft.ServerAddress(f.node.Addr()), req, new(raft.InstallSnapshotResponse), strings.NewReader(stream))
}

func (f *fakeLeader) expect(pairs ...string) {
	f.t.Helper()
	eventually(f.t, func() error { return holdsPairs(f.t.Context(), f.node, Stale, pairs...) })
}

func entryOf(t testing.TB, now millis, commands ...[]op) []byte {
	var encoded [][]byte
	for _, ops := range commands {
		command, err := encodeCommand(ops)
		must(t, err)
		encoded = append(encoded, command)
	}
	return encodeEntry(now, encoded)
}

func putOp(key, value string) op { return op{kind: opPut, key: []byte(key), value: []byte(value)} }

func putEntry(t testing.TB, key string) []byte { return entryOf(t, 0, []op{putOp(key, "")}) }

func streamOf(t testing.TB, p progress, pairs ...Pair) string {
	var out strings.Builder
	must(t, writeStream(&out, func(yield func(Pair, error) bool) {
		for _, pair := range append([]Pair{{Value: p.encode()}}, pairs...) {
			if !yield(pair, nil) {
				return
			}
		}
	}))
	return out.String()
}

func TestEntriesAreRepeatedAfterASnapshot(t *testing.T) {
	f := newFakeLeader(t)
	stream := streamOf(t, progress{applied: 100}, Pair{Key: []byte("a")})
	must(t, f.install(100, 5, stream))
	must(t, f.append(100, 5, 5, 100, putEntry(t, "b")))
	must(t, f.append(100, 5, 5, 100, putEntry(t, "b"))) // the answer was lost
	if f.install(100, 5, stream) == nil {
		t.Error("a snapshot that came late was taken")
	}
	must(t, f.append(101, 5, 5, 101))
	f.expect("a=", "b=")
}

func TestASnapshotFallsInsideAWrongLog(t *testing.T) {
	f := newFakeLeader(t)
	must(t, f.append(0, 0, 1, 0, putEntry(t, "wrong"), putEntry(t, "wrong"), putEntry(t, "wrong")))
	must(t, f.install(2, 5, streamOf(t, progress{applied: 2}, Pair{Key: []byte("a")})))
	must(t, f.append(2, 5, 5, 3, putEntry(t, "b")))
	f.expect("a=", "b=")
}

func TestASnapshotIsAheadOfItsMark(t *testing.T) {
	f := newFakeLeader(t)
	must(t, f.install(100, 5, streamOf(t, progress{applied: 101}, Pair{Key: []byte("a")})))
	must(t, f.append(100, 5, 5, 102, putEntry(t, "applied twice"), putEntry(t, "b")))
	f.expect("a=", "b=")
}

func TestASnapshotThatIsSentTwiceMovesTheMarkOn(t *testing.T) {
	n := openAlone(t, t.TempDir(), Options{})
	must(t, n.takeSnapshot(0))
	sent := n.snapshots.latest().Index
	eventually(t, func() error {
		meta, stream, err := n.snapshots.Open(stateID)
		must(t, err)
		must(t, stream.Close())
		if logIndex(meta.Index) == sent {
			return errors.New("the mark stays")
		}
		return nil
	})
}

func TestABrokenTransferLeavesTheNodeAsItWas(t *testing.T) {
	f := newFakeLeader(t)
	must(t, f.append(0, 0, 1, 1, putEntry(t, "a")))
	f.expect("a=")
	stream := streamOf(t, progress{applied: 100}, Pair{Key: []byte("b")})
	k, err := f.node.snapshots.Create(1, 100, 5, raft.Configuration{}, 0, nil)
	must(t, err)
	_, err = k.Write([]byte(stream[:len(stream)-1]))
	must(t, errors.Join(err, k.Cancel()))
	if left, err := exists(filepath.Join(f.dir, incomingDir)); left || err != nil {
		t.Errorf("the half that came is left: %v, %v", left, err)
	}
	f.expect("a=")
	must(t, f.install(100, 5, stream))
	f.expect("b=")
}

// Each case leaves the directory as a crash at one step of a replacement would.
func TestACrashWhileTheStateIsReplaced(t *testing.T) {
	for steps, want := range []string{"old=", "old=", "new="} {
		f := newFakeLeader(t)
		must(t, f.append(0, 0, 1, 1, putEntry(t, "old")))
		f.expect("old=")
		must(t, f.node.Close())
		s, err := openState(filepath.Join(f.dir, incomingDir), f.node.opts)
		must(t, err)
		stream := streamOf(t, progress{applied: 100}, Pair{Key: []byte("new")})
		must(t, errors.Join(s.ingest(strings.NewReader(stream)), s.db.Close()))
		for _, move := range [][2]string{{stateDir, outgoingDir}, {incomingDir, stateDir}}[:steps] {
			must(t, rename(vfs.OS, f.dir, move[0], move[1]))
		}
		f.node, err = Open(f.dir, "b", anyPort, nil, nil)
		must(t, err)
		f.expect(want)
		if names, err := os.ReadDir(f.dir); len(names) != 2 || err != nil {
			t.Errorf("after %d steps the directory holds %v, %v", steps, names, err)
		}
	}
}

// Raft offers a snapshot again and again to a member that is down and far behind.
func TestASnapshotForAMemberThatIsDownReadsNothing(t *testing.T) {
	ctx := testContext(t)
	n := openAlone(t, t.TempDir(), Options{CacheSize: db.None})
	must(t, n.Put(ctx, []byte("k"), []byte("v")))
	must(t, n.machine.state.db.Flush())
	must(t, n.takeSnapshot(0))
	before := n.machine.state.db.Stats().BytesRead

	down := newNetwork(t).addr("b") // a proxy with nothing behind it
	id := memberID(0)               // by which the proxy knows the sender
	req := &raft.InstallSnapshotRequest{
		RPCHeader:       raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(id), Addr: []byte(id)},
		SnapshotVersion: 1,
		Term:            fakeTerm,
	}
	meta, stream, err := n.snapshots.Open(stateID)
	must(t, err)
	req.Size = meta.Size
	err = n.transport.InstallSnapshot("b", raft.ServerAddress(down), req, new(raft.InstallSnapshotResponse), stream)
	if err == nil {
		t.Error("a member that is down took the snapshot")
	}
	must(t, stream.Close())
	eventually(t, func() error {
		if open := n.machine.state.db.Stats().Snapshots; open > 0 || n.snapshots.sending.Load() > 0 {
			return fmt.Errorf("the snapshot is still being sent, with %d views open", open)
		}
		return nil
	})
	if read := n.machine.state.db.Stats().BytesRead - before; read > 0 {
		t.Errorf("the leader read %d bytes of its state", read)
	}
}
