package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

// A node must do what a plain database does under the same clock.
func TestAgainstADatabase(t *testing.T) {
	rng := enginetest.Rand(t)
	ctx := testContext(t)
	dir := t.TempDir()
	var clock testClock
	options := Options{Clock: clock.now, LogSize: 4 << 10}
	n := openAlone(t, dir, options)
	d, err := db.Open(t.TempDir(), &db.Options{Clock: clock.now})
	must(t, err)
	defer func() { must(t, d.Close()) }()
	key := func() []byte { return []byte{'a' + byte(rng.IntN(3)), 'a' + byte(rng.IntN(3))} }
	bound := func() []byte { return [][]byte{nil, {}, key(), key(), key(), key()[:1]}[rng.IntN(6)] }
	value := func() []byte { return [][]byte{nil, {}, []byte("x"), []byte("y")}[rng.IntN(4)] }
	holds := func(key, old []byte) bool {
		got, err := d.Get(key)
		return (err == nil) == (old != nil) && string(got) == string(old)
	}
	for step := range 600 {
		clock.millis.Add(rng.Int64N(3))
		k := key()
		v := value()
		old := value()
		ttl := time.Duration(1 + rng.Int64N(int64(20*time.Millisecond)))
		at := clock.now().Add(ttl - 5*time.Millisecond)
		var b db.Batch
		b.Put(key(), value())
		b.PutTTL(key(), value(), ttl)
		b.PutUntil(key(), value(), at)
		b.Delete(key())
		var got, want error
		var did, should bool
		choice := rng.IntN(10)
		switch choice {
		case 0:
			got, want = n.Put(ctx, k, v), d.Put(k, v)
		case 1:
			got, want = n.PutTTL(ctx, k, v, ttl), d.PutTTL(k, v, ttl)
		case 2:
			got, want = n.PutUntil(ctx, k, v, at), d.PutUntil(k, v, at)
		case 3:
			got, want = n.Delete(ctx, k), d.Delete(k)
		case 4:
			got, want = n.Expire(ctx, k, at), d.Expire(k, at)
		case 5:
			got, want = n.Persist(ctx, k), d.Persist(k)
		case 6:
			from, to := bound(), bound()
			got, want = n.DeleteRange(ctx, from, to), d.DeleteRange(from, to)
		case 7:
			got, want = n.Write(ctx, &b), d.Write(&b, nil)
		case 8:
			should = holds(k, old)
			did, got = n.WriteIf(ctx, k, old, &b)
			if should {
				want = d.Write(&b, nil)
			}
		case 9:
			should = holds(k, old)
			did, got = n.CompareAndSwap(ctx, k, old, v)
			if should && v == nil {
				want = d.Delete(k)
			} else if should {
				want = d.Put(k, v)
			}
		}
		if !errors.Is(got, want) || did != should {
			t.Fatalf("step %d, call %d: %v, %v; want %v, %v", step, choice, did, got, should, want)
		}
		if step%200 == 100 {
			must(t, n.Close())
			n = openAlone(t, dir, options)
		}
		compare(t, n, d, k, &db.IterOptions{From: bound(), To: bound(), Prefix: bound()}, Consistency(step%2))
	}
}

func compare(t *testing.T, n *Node, d *db.DB, key []byte, o *db.IterOptions, c Consistency) {
	t.Helper()
	got, gotErr := n.Get(t.Context(), key, c)
	want, wantErr := d.Get(key)
	gotAt, gotAtErr := n.Deadline(t.Context(), key, c)
	wantAt, _ := d.Deadline(key)
	if string(got) != string(want) || !gotAt.Equal(wantAt) || !errors.Is(gotErr, wantErr) || !errors.Is(gotAtErr, wantErr) {
		t.Fatalf("%s is %q until %v, %v; want %q until %v, %v", key, got, gotAt, gotErr, want, wantAt, wantErr)
	}
	for _, o := range []*db.IterOptions{nil, o} {
		var want []string
		it := d.NewIterator(o)
		for it.Next() {
			want = append(want, describe(Pair{Key: it.Key(), Value: it.Value(), Deadline: it.Deadline()}))
		}
		must(t, it.Close())
		if got, err := pairsOf(t.Context(), n, o, c); err != nil || !slices.Equal(got, want) {
			t.Fatalf("a scan of %q gives %q, %v; want %q", o, got, err, want)
		}
	}
}

func TestBadCallsChangeNothing(t *testing.T) {
	ctx := testContext(t)
	k := []byte("k")
	n := openAlone(t, t.TempDir(), Options{})
	ended, cancel := context.WithCancel(ctx)
	cancel()
	var emptyKey, badTTL db.Batch
	emptyKey.Put(k, k)
	emptyKey.Delete(nil)
	badTTL.Put(k, k)
	badTTL.PutTTL(k, k, -1)
	_, getErr := n.Get(ctx, nil, Stale)
	_, consistencyErr := n.Get(ctx, k, 7)
	_, scanErr := pairsOf(ended, n, nil, Stale)
	for i, c := range []struct {
		err  error
		want string
	}{
		{n.Put(ctx, nil, k), "empty key"},
		{n.Write(ctx, &emptyKey), "empty key"},
		{getErr, "empty key"},
		{n.Write(ctx, &badTTL), "must be positive"},
		{n.PutTTL(ctx, k, k, 0), "must be positive"},
		{n.PutUntil(ctx, k, k, time.Time{}), "zero time"},
		{n.Expire(ctx, k, time.Time{}), "zero time"},
		{n.Put(ctx, k, make([]byte, MaxWriteSize)), "MaxWriteSize"},
		{n.Put(ended, k, k), "canceled"},
		{scanErr, "canceled"},
		{consistencyErr, "consistency 7"},
		{n.RemoveMember(ctx, "a"), "last member"},
		{n.AddMember(ctx, "b", n.Addr()), "clashes"},
		{n.AddMember(ctx, "", n.Addr()), "id must"},
		{n.AddMember(ctx, "b", anyPort), "cannot dial"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.want) || errors.Is(c.err, ErrUncertain) {
			t.Errorf("call %d: %v; want a certain error about %q", i, c.err, c.want)
		}
	}
	must(t, n.Write(ctx, nil))
	must(t, holdsPairs(ctx, n, Linearizable))

	must(t, n.Close())
	must(t, n.Close())
	_, getErr = n.Get(ctx, k, Stale)
	if putErr := n.Put(ctx, k, k); !errors.Is(getErr, ErrStopped) || !errors.Is(putErr, ErrStopped) || errors.Is(putErr, ErrUncertain) {
		t.Errorf("after Close: %v, and %v", getErr, putErr)
	}
}

func TestOpenRefuses(t *testing.T) {
	used := func(t *testing.T) string {
		dir := t.TempDir()
		n := openAlone(t, dir, Options{})
		must(t, errors.Join(n.Put(t.Context(), []byte("k"), nil), n.takeSnapshot(0), n.Close()))
		return dir
	}
	edit := func(t *testing.T, dir, key, value string) {
		d, err := db.Open(dir, nil)
		must(t, err)
		must(t, errors.Join(d.Put([]byte(key), []byte(value)), d.Close()))
	}
	for want, spoil := range map[string]func(t *testing.T, dir string){
		"locked":           func(t *testing.T, dir string) { openAlone(t, dir, Options{}) },
		"is a database":    func(t *testing.T, dir string) { edit(t, dir, "k", "v") },
		"state but no log": func(t *testing.T, dir string) { must(t, os.RemoveAll(filepath.Join(dir, logDir))) },
		"before the snaps": func(t *testing.T, dir string) { must(t, os.RemoveAll(filepath.Join(dir, stateDir))) },
		"no record":        func(t *testing.T, dir string) { edit(t, filepath.Join(dir, stateDir), "", "mine") },
		"version 2":        func(t *testing.T, dir string) { edit(t, filepath.Join(dir, stateDir), "", "dashkv replica 2 new") },
		"belongs to node b": func(t *testing.T, dir string) {
			edit(t, filepath.Join(dir, logDir), "raft/stable/"+identityKey, `{"version":1,"id":"b"}`)
		},
		"version 3": func(t *testing.T, dir string) {
			edit(t, filepath.Join(dir, logDir), "raft/stable/"+identityKey, `{"version":3}`)
		},
		"no whole header": func(t *testing.T, dir string) {
			edit(t, filepath.Join(dir, logDir), "raft/log/\x00\x00\x00\x00\x00\x00\x00\x63", "")
		},
		"replace this member": func(t *testing.T, dir string) {
			logs, err := filepath.Glob(filepath.Join(dir, logDir, "*.log"))
			must(t, err)
			data, err := os.ReadFile(logs[0])
			must(t, errors.Join(err, os.WriteFile(logs[0], flipped(data, 40), 0o644)))
		},
		"cannot read its log": func(t *testing.T, dir string) { // an entry after a gap
			edit(t, filepath.Join(dir, logDir), "raft/log/\x00\x00\x00\x00\x00\x00\x00\x63", string(make([]byte, 25)))
		},
	} {
		t.Run(want, func(t *testing.T) {
			dir := used(t)
			spoil(t, dir)
			if _, err := Open(dir, "a", anyPort, nil, nil); err == nil || !strings.Contains(strings.ReplaceAll(err.Error(), dir, ""), want) {
				t.Errorf("Open: %v", err)
			}
		})
	}
	for want, first := range map[string][]Member{
		"not among the first": {{ID: "b"}},
		"clashes":             {{ID: "a", Addr: "127.0.0.1:1"}, {ID: "a", Addr: "127.0.0.1:2"}},
		"not a host":          {{ID: "a"}, {ID: "b"}},
		"cannot be Joining":   {{ID: "a", Joining: true}},
	} {
		dir := filepath.Join(t.TempDir(), "node")
		_, err := Open(dir, "a", anyPort, first, nil)
		if made, _ := exists(dir); made || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open with %v: %v, and the directory was made: %v", first, err, made)
		}
	}
}

func TestTheStateIsReadableWhileTheNodeRuns(t *testing.T) {
	ctx := testContext(t)
	dir := t.TempDir()
	n := openAlone(t, dir, Options{})
	must(t, n.Put(ctx, []byte("k"), []byte("v")))
	d, err := db.Open(filepath.Join(dir, stateDir), &db.Options{ReadOnly: true})
	must(t, err)
	defer func() { must(t, d.Close()) }()
	if value, err := d.Get([]byte("k")); string(value) != "v" || err != nil {
		t.Errorf("a reader sees %q, %v", value, err)
	}
}

func TestCloseAmongCalls(t *testing.T) {
	ctx := testContext(t)
	dir := t.TempDir()
	n := openAlone(t, dir, Options{})
	var wg sync.WaitGroup
	last, errs := make([]int, 8), make([]error, 8)
	for c := range last {
		wg.Go(func() {
			for errs[c] == nil {
				last[c]++
				errs[c] = n.Put(ctx, fmt.Append(nil, c), fmt.Append(nil, last[c]))
			}
		})
	}
	for c := range last {
		eventually(t, func() error {
			_, err := n.Get(ctx, fmt.Append(nil, c), Stale)
			return err
		})
	}
	must(t, n.Close())
	wg.Wait()
	n = openAlone(t, dir, Options{})
	for c, failed := range last {
		got, err := n.Get(ctx, fmt.Append(nil, c), Linearizable)
		must(t, err)
		allowed := string(got) == fmt.Sprint(failed-1) || string(got) == fmt.Sprint(failed) && errors.Is(errs[c], ErrUncertain)
		if !allowed || !errors.Is(errs[c], ErrStopped) {
			t.Errorf("client %d left %s, and its write %d failed with: %v", c, got, failed, errs[c])
		}
	}
}

// A power cut sends the node back to its last sync, and the entries since then may
// need a key that has expired meanwhile.
func TestAnExpiredKeyIsKeptUntilTheStateIsSynced(t *testing.T) {
	m := openMachine(t, t.TempDir())
	key := []byte("k")
	m.Apply(&raft.Log{Index: 1, Data: entryOf(t, 1000, []op{{kind: opPutTTL, key: key, time: 10}})})
	m.Apply(&raft.Log{Index: 2, Data: entryOf(t, 1010)})
	if _, _, err := m.get(key); !errors.Is(err, db.ErrNotFound) {
		t.Errorf("at its deadline the key reads with %v", err)
	}
	for _, want := range []bool{true, false} {
		must(t, m.state.db.Compact(nil, nil))
		if kept, err := m.state.db.Has(key); kept != want || err != nil {
			t.Errorf("the database has the key: %v, %v; want %v", kept, err, want)
		}
		must(t, m.sync())
	}
	must(t, m.close())
}
