package replica

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/dashkv/dashkv/internal/enginetest"
)

// Clients contend for a set of registers, the keys PREFIX/0 to PREFIX/3. They move
// to a new set every so often, which keeps each history short enough to check.
// The last register has a deadline, and may empty at any time but never refill.
type registers [4]string

const expiringRegister, callsPerSet = 3, 150

func slot(key string) int { return int(key[len(key)-1] - '0') }

// observe reports whether register i can read as value.
func (s *registers) observe(i int, value string) bool {
	if i == expiringRegister && value == "" {
		s[i] = ""
	}
	return s[i] == value
}

// step applies a call. One that is uncertain never returns, so the checker can
// also place it after all others, where it has no effect.
func (s registers) step(r Request, reply Reply) (bool, registers) {
	ok := true
	switch r.Verb {
	case doGet:
		ok = s.observe(slot(r.Key), reply.Value)
	case doScan:
		var seen registers
		for _, pair := range reply.Pairs {
			key, value, _ := strings.Cut(pair, "=")
			seen[slot(key)], _, _ = strings.Cut(value, " ")
		}
		ok = s.observe(expiringRegister, seen[expiringRegister]) && s == seen
	case doPut, doPutTTL:
		s[slot(r.Key)] = r.Value
	case doPutBoth:
		s[slot(r.Key)] = r.Value
		s[slot(r.Other)] = r.Value
	case doDelete:
		s[slot(r.Key)] = ""
	case doDeleteRange:
		clear(s[slot(r.Key):slot(r.Other)])
	case doSwap:
		matches := s[slot(r.Key)] == r.Old
		if matches {
			s[slot(r.Key)] = r.Value
		}
		ok = reply.Uncertain || reply.Swapped == matches
	}
	return ok, s
}

var registerModel = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, input, output any) (bool, any) {
		return state.(registers).step(input.(Request), output.(Reply))
	},
}

func TestTheModelCatchesAStaleRead(t *testing.T) {
	for key, read := range map[string]string{"k/0": "", "k/3": "old"} {
		if porcupine.CheckOperations(registerModel, []porcupine.Operation{
			{Call: 0, Return: 1, Input: Request{Verb: doPut, Key: key, Value: "old"}, Output: Reply{}},
			{Call: 2, Return: 3, Input: Request{Verb: doPut, Key: key, Value: "new"}, Output: Reply{}},
			{Call: 4, Return: 5, Input: Request{Verb: doGet, Key: key}, Output: Reply{Value: read}},
		}) {
			t.Errorf("%s may read as %q", key, read)
		}
	}
}

type chaos struct {
	*processes
	rng     *rand.Rand
	network *network
	first   []Member
	joined  int // members so far
	began   time.Time

	done atomic.Int64 // calls that have succeeded

	recordMu  sync.Mutex
	histories map[string][]porcupine.Operation // by set
	ledger    map[string]bool                  // keys that are put once: whether each must be there
	uncertain int
}

// launch starts a node with a clock that is an hour slow, or up to 0.5 s off.
func (c *chaos) launch(id string, first []Member) {
	skew := time.Duration(c.rng.IntN(1000)-500) * time.Millisecond
	if c.rng.IntN(4) == 0 {
		skew = -time.Hour
	}
	p := c.start(Start{ID: id, First: first, Skew: skew, ElectionTimeout: electionTimeout(), LogSize: 4 << 10})
	c.network.route(id, p.addr)
}

func (c *chaos) crash(p *process) {
	c.network.route(p.id, "")
	c.kill(p)
}

func (c *chaos) anyNode() *process {
	all := c.all()
	return all[c.rng.IntN(len(all))]
}

// progress waits until the clients have completed some more calls.
func (c *chaos) progress() {
	c.t.Helper()
	goal := c.done.Load() + 50 + c.rng.Int64N(300)
	eventually(c.t, func() error {
		if short := goal - c.done.Load(); short > 0 {
			return fmt.Errorf("the group has stalled, %d calls short", short)
		}
		return nil
	})
}

func (c *chaos) restart(victims ...*process) {
	for _, p := range victims {
		c.crash(p)
	}
	if len(victims) == 1 {
		c.progress()
	}
	for _, p := range victims {
		c.launch(p.id, nil)
	}
}

// partition leaves the links cut until the group has had to work around them.
func (c *chaos) partition(links ...link) {
	c.network.partition(links...)
	time.Sleep(time.Duration(c.rng.IntN(300)) * time.Millisecond)
	c.progress()
	c.network.partition()
}

// replace gives a member an empty disk. It comes back under its own id or a new
// one, and is killed once more while it joins.
func (c *chaos) replace() {
	p := c.anyNode()
	c.crash(p)
	must(c.t, os.RemoveAll(filepath.Join(c.dir, p.id)))
	c.onLeader(Request{Verb: doRemove, Key: p.id})
	for start := c.done.Load(); c.done.Load() < start+300; { // it outruns the log, so a snapshot is needed
		c.progress()
	}
	id := p.id
	if c.rng.IntN(2) == 0 {
		id = memberID(c.joined)
		c.joined++
	}
	add := Request{Verb: doAdd, Key: id, Value: c.network.addr(id), Timeout: time.Duration(1+c.rng.IntN(30)) * time.Millisecond}
	leader := c.leader()
	c.launch(id, nil)
	leader.do(c.t, add)
	c.crash(c.all()[2])
	c.launch(id, nil)
	add.Timeout = 0
	c.onLeader(add)
}

func (c *chaos) faults() []func() {
	if emulated() { // each takes many seconds there, and these two exercise the files
		return []func(){func() { c.restart(c.leader()) }, c.replace}
	}
	return []func(){
		func() { c.restart(c.leader()) },
		func() { c.restart(c.anyNode()) },
		func() { c.restart(c.all()...) },
		func() {
			id := c.leader().id
			c.partition(link{from: id}, link{to: id})
		},
		func() { c.partition(link{to: c.anyNode().id}) }, // it can speak but not hear
		func() {
			a := c.leader().id
			b := c.anyNode().id
			c.partition(link{a, b}, link{b, a})
		},
		c.replace,
	}
}

// request makes up a client's next call. known is what it last saw in each register.
func request(rng *rand.Rand, set, unique string, known *registers) Request {
	key := func(i int) string { return set + strconv.Itoa(i) }
	i := rng.IntN(expiringRegister)
	r := Request{Key: key(i), Value: unique, Timeout: time.Duration(1+rng.IntN(400)) * time.Millisecond}
	verbs := []Verb{doGet, doGet, doGet, doScan, doPut, doPutTTL, doPutBoth, doDelete, doDeleteRange, doSwap, doSwap, doPutIfAbsent}
	r.Verb = verbs[rng.IntN(len(verbs))]
	switch r.Verb {
	case doGet:
		r.Key = key(rng.IntN(len(known)))
	case doScan:
		r.Key = set
	case doPutTTL:
		r.Key = key(expiringRegister)
		r.TTL = time.Duration(1+rng.IntN(8)) * time.Millisecond
	case doPutBoth:
		r.Other = key(rng.IntN(expiringRegister))
	case doDeleteRange:
		r.Other = key(i + 1 + rng.IntN(len(known)-i))
	case doSwap:
		r.Old = known[i]
	case doPutIfAbsent: // leaves a lasting trace if nodes judge a deadline differently
		r.Key = key(expiringRegister)
		r.Other = "trace/" + unique
	}
	return r
}

func (c *chaos) client(ctx context.Context, id int, rng *rand.Rand) {
	var known registers
	var node *process
	for n := 0; ctx.Err() == nil; n++ {
		// A client also changes node now and then, to find a leader that has been deposed.
		if all := c.all(); len(all) > 0 && (node == nil || rng.IntN(20) == 0) {
			node = all[rng.IntN(len(all))]
		}
		if node == nil {
			time.Sleep(time.Millisecond)
			continue
		}
		set := fmt.Sprintf("set/%d/", c.done.Load()/callsPerSet)
		unique := fmt.Sprintf("%d.%d", id, n)
		r := request(rng, set, unique, &known)
		if n%5 == 0 {
			r.Verb = doPut
			r.Key = "ledger/" + unique
		}
		call := time.Since(c.began)
		reply := node.do(c.t, r)
		c.record(set, porcupine.Operation{
			ClientId: id,
			Input:    r,
			Output:   reply,
			Call:     int64(call),
			Return:   int64(time.Since(c.began)),
		})
		if !reply.done() {
			node = nil
			time.Sleep(2 * time.Millisecond)
			continue
		}
		c.done.Add(1)
		if r.Verb == doGet {
			known[slot(r.Key)] = reply.Value
		}
	}
}

func (c *chaos) record(set string, o porcupine.Operation) {
	c.recordMu.Lock()
	defer c.recordMu.Unlock()
	r, reply := o.Input.(Request), o.Output.(Reply)
	if reply.Uncertain {
		c.uncertain++
		o.Return = math.MaxInt64
	}
	switch {
	case strings.HasPrefix(r.Key, "ledger/"):
		if !reply.Uncertain {
			c.ledger[r.Key+"="+r.Value] = !reply.Refused
		}
	case reply.Refused || r.Verb == doPutIfAbsent:
	case reply.Uncertain && (r.Verb == doGet || r.Verb == doScan):
	default:
		c.histories[set] = append(c.histories[set], o)
	}
}

// TestThreeProcesses runs each kind of fault once, or DASHKV_SOAK times.
func TestThreeProcesses(t *testing.T) {
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("DASHKV_SOAK"), "1"))
	must(t, err)
	c := &chaos{
		processes: newProcesses(t),
		rng:       enginetest.Rand(t),
		network:   newNetwork(t),
		began:     time.Now(),
		histories: map[string][]porcupine.Operation{},
		ledger:    map[string]bool{},
	}
	for ; c.joined < 3; c.joined++ {
		c.first = append(c.first, Member{ID: memberID(c.joined), Addr: c.network.addr(memberID(c.joined))})
	}
	for _, m := range c.first {
		c.launch(m.ID, c.first)
	}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for id := range 6 {
		rng := rand.New(rand.NewPCG(c.rng.Uint64(), 0))
		clients.Go(func() { c.client(ctx, id, rng) })
	}
	c.progress()
	faults := c.faults()
	for round := 0; round < rounds && !t.Failed(); round++ {
		for _, i := range c.rng.Perm(len(faults)) {
			faults[i]()
			c.progress()
		}
	}
	stop()
	clients.Wait()

	final := c.agreedPairs()
	for pair, acknowledged := range c.ledger {
		if _, there := slices.BinarySearch(final, pair); there != acknowledged {
			t.Errorf("%s: acknowledged %v, but there %v", pair, acknowledged, there)
		}
	}
	for set, history := range c.histories {
		if result := porcupine.CheckOperationsTimeout(registerModel, history, patience); result != porcupine.Ok {
			t.Fatalf("the history of %s is %s:\n%+v", set, result, history)
		}
	}
	installed := c.countInLogs("Installed remote snapshot")
	t.Logf("%d calls succeeded and %d were uncertain; %d pairs remain; %d snapshots were installed", c.done.Load(), c.uncertain, len(final), installed)
	if installed == 0 || c.uncertain == 0 {
		t.Error("the faults did not bite")
	}
}

// agreedPairs waits until all three nodes hold the same pairs and deadlines, and
// returns them sorted as strings.
func (c *chaos) agreedPairs() (pairs []string) {
	eventually(c.t, func() error {
		_, want := c.onLeader(Request{Verb: doScan, Timeout: patience})
		pairs = want.Pairs
		time.Sleep(150 * time.Millisecond) // followers hear of a commit within 100 ms
		for _, p := range c.all() {
			if got := p.do(c.t, Request{Verb: doScanStale, Timeout: patience}); !slices.Equal(got.Pairs, pairs) {
				return fmt.Errorf("%s holds %d pairs that differ from the leader's %d", p.id, len(got.Pairs), len(pairs))
			}
		}
		return nil
	})
	slices.Sort(pairs)
	return pairs
}

func (c *chaos) countInLogs(text string) (n int) {
	for i := range c.joined {
		log, err := os.ReadFile(filepath.Join(c.dir, memberID(i)+".log"))
		must(c.t, err)
		n += strings.Count(string(log), text)
	}
	return n
}
