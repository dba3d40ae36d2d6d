package replica

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

// expectStop waits for the node to stop with want, and checks that its state
// holds only the key a.
func (f *fakeLeader) expectStop(want error) {
	f.t.Helper()
	select {
	case <-f.node.Done():
	case <-time.After(patience):
		f.t.Fatal("the node runs on")
	}
	_, getErr := f.node.Get(f.t.Context(), []byte("a"), Stale)
	if err := f.node.Close(); !errors.Is(err, want) || !errors.Is(getErr, want) || !errors.Is(getErr, ErrStopped) {
		f.t.Errorf("Close returns %v, and Get %v; want %v", err, getErr, want)
	}
	d, err := db.Open(filepath.Join(f.dir, stateDir), nil)
	must(f.t, err)
	defer func() { must(f.t, d.Close()) }()
	var pairs []string
	for p, err := range d.All(&db.IterOptions{From: firstKey}) {
		must(f.t, err)
		pairs = append(pairs, describe(Pair{Key: p.Key, Value: p.Value}))
	}
	if !slices.Equal(pairs, []string{"a="}) {
		f.t.Errorf("the state holds %q", pairs)
	}
}

func flipped(data []byte, at int) []byte {
	data = bytes.Clone(data)
	data[at] ^= 2
	return data
}

func TestBadDataStopsTheNode(t *testing.T) {
	b := []op{putOp("b", "")}
	good := entryOf(t, 0, b)
	stream := []byte(streamOf(t, progress{applied: 100}, Pair{Key: []byte("b"), Value: []byte("value")}))
	entry := func(data []byte) func(*fakeLeader) error {
		return func(f *fakeLeader) error { return f.append(1, 1, 1, 3, data, good) }
	}
	snapshot := func(index uint64, data []byte) func(*fakeLeader) error {
		return func(f *fakeLeader) error { return f.install(index, 5, string(data)) }
	}
	stored := func(value []byte) func(*fakeLeader) error {
		return func(f *fakeLeader) error {
			must(f.t, f.append(1, 1, 1, 1, good))
			must(f.t, f.node.log.Put(binary.BigEndian.AppendUint64([]byte("raft/log/"), 2), value))
			return f.append(2, 1, 1, 2)
		}
	}
	for name, c := range map[string]struct {
		send func(*fakeLeader) error
		want error
	}{
		"a flipped entry":           {entry(flipped(good, len(good)-7)), db.ErrCorrupt},
		"an empty entry":            {entry(nil), db.ErrCorrupt},
		"a later entry":             {entry(flipped(good, 0)), errors.ErrUnsupported},
		"an unknown operation":      {entry(entryOf(t, 0, b, []op{{kind: 99, key: []byte("k")}})), errors.ErrUnsupported},
		"a misplaced operation":     {entry(entryOf(t, 0, append(b, condition([]byte("k"), nil)))), db.ErrCorrupt},
		"a damaged log":             {stored([]byte("short")), db.ErrCorrupt},
		"an unknown type":           {stored(append([]byte{99}, make([]byte, 24)...)), errors.ErrUnsupported},
		"a flipped snapshot":        {snapshot(100, flipped(stream, len(stream)-22)), db.ErrCorrupt},
		"a short snapshot":          {snapshot(100, stream[:len(stream)-1]), db.ErrCorrupt},
		"an empty snapshot":         {snapshot(100, nil), db.ErrCorrupt},
		"a later snapshot":          {snapshot(100, flipped(stream, len(streamMagic))), errors.ErrUnsupported},
		"a snapshot behind its tag": {snapshot(101, stream), db.ErrCorrupt},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFakeLeader(t)
			must(t, f.append(0, 0, 1, 1, putEntry(t, "a")))
			f.expect("a=")
			t.Log("the sender hears:", c.send(f))
			f.expectStop(c.want)
		})
	}
}

// The golden files stand for what users have stored, and for what their nodes
// send each other. They must never change. DASHKV_WRITE_GOLDEN=1 writes them if
// they are missing.
var goldenDir = filepath.FromSlash("../../testdata/replica1")

func goldenEntry(t *testing.T) []byte {
	now := toMillis(epoch)
	hour := millis(time.Hour.Milliseconds())
	k := func(s string) []byte { return []byte(s) }
	return entryOf(t, now,
		[]op{putOp("a", "1"), putOp("b", "2"), putOp("c", "3"), putOp("d", "4"), {opPutTTL, k("e"), k("5"), hour}, {opPutUntil, k("f"), k("6"), now + 2*hour}},
		[]op{condition(k("a"), k("1")), {kind: opDelete, key: k("a")}},
		[]op{condition(k("b"), nil), putOp("b", "never")},
		[]op{{kind: opDeleteRange, key: k("c"), value: k("d")}},
		[]op{{kind: opExpire, key: k("d"), time: now + 3*hour}},
		[]op{{kind: opPersist, key: k("f")}})
}

var goldenPairs = []string{"b=2", "d=4 until 3h0m0s", "e=5 until 1h0m0s", "f=6"}

// writeGolden leaves a node whose log has an entry that its state lacks.
func writeGolden(t *testing.T) {
	dir := filepath.Join(goldenDir, "node")
	n := openAlone(t, dir, Options{Clock: new(testClock).now})
	must(t, n.raft.Apply(goldenEntry(t), 0).Error())
	must(t, n.takeSnapshot(1))
	v, err := n.machine.view()
	must(t, err)
	var stream bytes.Buffer
	must(t, errors.Join(writeStream(&stream, v.all(nil)), v.Close()))
	must(t, n.snapshots.store.StoreLog(&raft.Log{
		Index: n.raft.LastIndex() + 1,
		Term:  n.raft.CurrentTerm(),
		Data:  putEntry(t, "tail"),
	}))
	must(t, errors.Join(n.Close(),
		os.Remove(filepath.Join(dir, logDir, "LOCK")), os.Remove(filepath.Join(dir, stateDir, "LOCK")),
		os.WriteFile(filepath.Join(goldenDir, "entry"), goldenEntry(t), 0o644),
		os.WriteFile(filepath.Join(goldenDir, "snapshot"), stream.Bytes(), 0o644)))
}

func readGolden(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join(goldenDir, name))
	must(t, err)
	return data
}

func TestGoldenFiles(t *testing.T) {
	if _, err := os.Stat(goldenDir); err != nil && os.Getenv("DASHKV_WRITE_GOLDEN") != "" {
		writeGolden(t)
	}
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(goldenDir, "node"))))
	n := openAlone(t, dir, Options{Clock: new(testClock).now})
	must(t, holdsPairs(t.Context(), n, Linearizable, append(slices.Clone(goldenPairs), "tail=")...))

	if !bytes.Equal(goldenEntry(t), readGolden(t, "entry")) {
		t.Error("entries are written differently under the same version")
	}
	f := newFakeLeader(t)
	must(t, f.append(0, 0, 1, 1, readGolden(t, "entry")))
	f.expect(goldenPairs...)

	f = newFakeLeader(t)
	must(t, f.install(4, 2, string(readGolden(t, "snapshot"))))
	f.expect(goldenPairs...)
}

func streamError(data []byte) error {
	for _, err := range readStream(bytes.NewReader(data)) {
		if err != nil {
			return err
		}
	}
	return nil
}

func TestEveryFlipAndCutIsNoticed(t *testing.T) {
	for name, check := range map[string]func([]byte) error{
		"snapshot": streamError,
		"entry": func(data []byte) error {
			_, err := decodeEntry(data)
			return err
		},
	} {
		data := readGolden(t, name)
		must(t, check(data))
		for i := range data {
			if check(flipped(data, i)) == nil || check(data[:i]) == nil {
				t.Errorf("damage at byte %d of the %s goes unnoticed", i, name)
			}
		}
		if check(append(data, 0)) == nil {
			t.Errorf("a byte after the %s goes unnoticed", name)
		}
	}
}

// Behind a good checksum, a command either is refused or decodes to what it says.
func TestMalformedCommands(t *testing.T) {
	rng := enginetest.Rand(t)
	for range 20_000 {
		data := make([]byte, 1+rng.IntN(12))
		for i := range data {
			data[i] = byte(rng.IntN(1 + rng.IntN(10)))
		}
		e, err := decodeEntry(encodeEntry(0, [][]byte{data}))
		if err != nil {
			continue
		}
		if again, err := encodeCommand(e.commands[0]); err != nil || !bytes.Equal(again, data) {
			t.Fatalf("%x decodes to %x, %v", data, again, err)
		}
	}
}

// A crash can come between any two commands of an entry, and after a range is
// deleted but before that is recorded. The replay must end the same.
func TestReplayFromInsideAnEntry(t *testing.T) {
	whole, err := decodeEntry(goldenEntry(t))
	must(t, err)
	for done := range len(whole.commands) + 1 {
		dir := t.TempDir()
		m := openMachine(t, dir)
		s := m.state
		m.Apply(&raft.Log{Index: 1, Data: entryOf(t, whole.time, whole.commands[:done]...)})
		s.applied = 0
		s.partial = done
		must(t, m.flush())
		if done < len(whole.commands) && whole.commands[done][0].kind == opDeleteRange {
			must(t, s.db.DeleteRange([]byte("c"), []byte("d")))
		}
		must(t, s.db.Put([]byte("b"), []byte("not put again")))
		must(t, s.db.Close())

		m = openMachine(t, dir)
		must(t, m.Apply(&raft.Log{Index: 1, Data: goldenEntry(t)}).(applyResult).err)
		v, err := m.view()
		must(t, err)
		var got []string
		for p, err := range v.all(&db.IterOptions{From: firstKey}) {
			must(t, err)
			got = append(got, describe(p))
		}
		must(t, errors.Join(v.Close(), m.close()))
		want := strings.Join(goldenPairs, ",")
		if done > 0 {
			want = strings.Replace(want, "b=2", "b=not put again", 1)
		}
		if strings.Join(got, ",") != want {
			t.Errorf("from command %d the replay gives %q, want %s", done, got, want)
		}
	}
}

// A leader whose state is ahead of the log would skip the writes that it acknowledges.
func TestAStateFromElsewhereStopsTheLeader(t *testing.T) {
	n := openAlone(t, t.TempDir(), Options{})
	n.machine.Apply(&raft.Log{Index: 100, Data: putEntry(t, "a")})
	if err := n.Put(testContext(t), []byte("b"), nil); !errors.Is(err, ErrStopped) || !errors.Is(err, db.ErrCorrupt) {
		t.Errorf("Put: %v", err)
	}
}
