package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

// With childEnv set, the test binary is a process that holds one node. It takes
// its orders over standard input and output, and ends when they do.
const childEnv = "DASHKV_REPLICA_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(childEnv) == "" {
		os.Exit(m.Run())
	}
	if err := rpc.Register(new(Child)); err != nil {
		log.Fatal(err)
	}
	rpc.ServeConn(pipes{os.Stdin, os.Stdout})
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// Child and the types of its methods are exported because net/rpc needs that.
type Child struct{ node *Node }

type Start struct {
	Dir, ID         string
	First           []Member
	Skew            time.Duration // of its clock
	ElectionTimeout time.Duration
	LogSize         int64
}

func (c *Child) Start(s Start, addr *string) (err error) {
	c.node, err = Open(s.Dir, s.ID, anyPort, s.First, &Options{
		ElectionTimeout: s.ElectionTimeout,
		LogSize:         s.LogSize,
		Clock:           func() time.Time { return time.Now().Add(s.Skew) },
		Logger:          slog.New(slog.NewTextHandler(os.Stderr, nil)),
	})
	if err == nil {
		*addr = c.node.Addr()
	}
	return err
}

type Verb string

const (
	doGet         Verb = "get"
	doScan        Verb = "scan"
	doScanStale   Verb = "scan stale"
	doPut         Verb = "put"
	doPutTTL      Verb = "put with a TTL"
	doPutBoth     Verb = "put both"
	doDelete      Verb = "delete"
	doDeleteRange Verb = "delete range"
	doSwap        Verb = "swap"
	doPutIfAbsent Verb = "put the other if absent"
	doAdd         Verb = "add member"
	doRemove      Verb = "remove member"
)

// Request is one call. An empty Old or Value stands for an absent key.
type Request struct {
	Verb       Verb
	Key, Other string
	Old, Value string
	TTL        time.Duration
	Timeout    time.Duration
}

type Reply struct {
	Value     string
	Pairs     []string
	Swapped   bool
	Refused   bool // the call has had no effect
	Uncertain bool
}

func (r Reply) done() bool { return !r.Refused && !r.Uncertain }

// Do returns only the errors that a healthy node must never give.
func (c *Child) Do(r Request, reply *Reply) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), r.Timeout)
	defer cancel()
	n := c.node
	key := []byte(r.Key)
	other := []byte(r.Other)
	value := []byte(r.Value)
	var b db.Batch
	b.Put(other, value)
	switch r.Verb {
	case doGet:
		value, err = n.Get(ctx, key, Linearizable)
		reply.Value = string(value)
	case doScan:
		reply.Pairs, err = pairsOf(ctx, n, &db.IterOptions{Prefix: key}, Linearizable)
	case doScanStale:
		reply.Pairs, err = pairsOf(ctx, n, &db.IterOptions{Prefix: key}, Stale)
	case doPut:
		err = n.Put(ctx, key, value)
	case doPutTTL:
		err = n.PutTTL(ctx, key, value, r.TTL)
	case doPutBoth:
		b.Put(key, value)
		err = n.Write(ctx, &b)
	case doDelete:
		err = n.Delete(ctx, key)
	case doDeleteRange:
		err = n.DeleteRange(ctx, key, other)
	case doSwap:
		reply.Swapped, err = n.CompareAndSwap(ctx, key, append([]byte(nil), r.Old...), value)
	case doPutIfAbsent:
		reply.Swapped, err = n.WriteIf(ctx, key, nil, &b)
	case doAdd:
		err = n.AddMember(ctx, r.Key, r.Value)
	case doRemove:
		err = n.RemoveMember(ctx, r.Key)
	default:
		err = fmt.Errorf("unknown verb %q", r.Verb)
	}
	switch {
	case errors.Is(err, ErrStopped):
		return err
	case errors.Is(err, ErrUncertain):
		reply.Uncertain = true
	case errors.As(err, new(*NotLeaderError)), errors.Is(err, context.DeadlineExceeded), errors.Is(err, db.ErrClosed):
		reply.Refused = true
	case !errors.Is(err, db.ErrNotFound):
		return err
	}
	return nil
}

// Load is a number of writes, each of Pairs values that compress by half.
type Load struct{ Clients, Writes, Pairs, ValueSize int }

// Load writes from goroutines of the node's own process, as a user's program does.
func (c *Child) Load(l Load, _ *struct{}) error {
	var wg sync.WaitGroup
	errs := make([]error, l.Clients)
	for client := range l.Clients {
		wg.Go(func() {
			noise := rand.NewChaCha8([32]byte{byte(client)})
			value := make([]byte, l.ValueSize)
			var b db.Batch
			for w := client; w < l.Writes && errs[client] == nil; w += l.Clients {
				b.Reset()
				for p := range l.Pairs {
					_, _ = noise.Read(value[:l.ValueSize/2]) // it cannot fail
					b.Put(fmt.Appendf(nil, "%016d", w*l.Pairs+p), value)
				}
				errs[client] = c.node.Write(context.Background(), &b)
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

type process struct {
	id, addr string
	cmd      *exec.Cmd
	rpc      *rpc.Client
}

// startProcess returns a process that ends with the test. Its log goes beside its directory.
func startProcess(t testing.TB, s Start) *process {
	p := &process{id: s.ID, cmd: enginetest.Self(context.Background(), t)}
	p.cmd.Env = append(os.Environ(), childEnv+"=1", "GORACE=halt_on_error=1")
	logFile, err := os.OpenFile(s.Dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	p.cmd.Stderr = logFile
	in, err := p.cmd.StdinPipe()
	must(t, err)
	out, err := p.cmd.StdoutPipe()
	must(t, err)
	must(t, errors.Join(p.cmd.Start(), logFile.Close()))
	p.rpc = rpc.NewClient(pipes{out, in})
	t.Cleanup(func() { p.kill(t) })
	must(t, p.rpc.Call("Child.Start", s, &p.addr))
	return p
}

// kill sends SIGKILL, and fails the test if the process had ended by itself.
func (p *process) kill(t testing.TB) {
	if p.cmd.ProcessState != nil {
		return
	}
	err := p.cmd.Process.Kill()
	_ = p.cmd.Wait()                                                  // it reports the signal
	if code := p.cmd.ProcessState.ExitCode(); code > 1 || code == 0 { // a kill gives -1, or 1 on Windows
		t.Errorf("%s ended by itself, with status %d: %v", p.id, code, err)
	}
}

func (p *process) do(t testing.TB, r Request) (reply Reply) {
	err := p.rpc.Call("Child.Do", r, &reply)
	if errors.As(err, new(rpc.ServerError)) {
		t.Errorf("%s: %s: %v", p.id, r.Verb, err)
	}
	if err != nil {
		return Reply{Uncertain: true}
	}
	return reply
}

// processes is a group with a process for each node.
type processes struct {
	t   testing.TB
	dir string

	mu      sync.Mutex
	running []*process
}

func newProcesses(t testing.TB) *processes {
	g := &processes{t: t, dir: t.TempDir()}
	t.Cleanup(func() {
		logs, _ := filepath.Glob(filepath.Join(g.dir, "*.log")) // the pattern is sound
		for i := 0; i < len(logs) && t.Failed(); i++ {
			text, err := os.ReadFile(logs[i])
			t.Logf("the end of %s (%v):\n%s", filepath.Base(logs[i]), err, text[max(0, len(text)-6000):])
		}
	})
	return g
}

func (g *processes) start(s Start) *process {
	s.Dir = filepath.Join(g.dir, s.ID)
	p := startProcess(g.t, s)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.running = append(g.running, p)
	return p
}

func (g *processes) all() []*process {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.running)
}

func (g *processes) kill(p *process) {
	g.mu.Lock()
	g.running = slices.DeleteFunc(g.running, func(q *process) bool { return q == p })
	g.mu.Unlock()
	p.kill(g.t)
}

// onLeader repeats a request until a leader has done it.
func (g *processes) onLeader(r Request) (leader *process, reply Reply) {
	g.t.Helper()
	r.Timeout = cmp.Or(r.Timeout, 5*time.Second)
	eventually(g.t, func() error {
		for _, leader = range g.all() {
			reply = leader.do(g.t, r)
			if reply.done() {
				return nil
			}
		}
		return fmt.Errorf("no node will %s", r.Verb)
	})
	return leader, reply
}

func (g *processes) leader() *process {
	p, _ := g.onLeader(Request{Verb: doGet, Key: "any"})
	return p
}
