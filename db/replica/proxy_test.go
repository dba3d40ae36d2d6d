package replica

import (
	"context"
	"fmt"
	"net"
	"regexp"
	"sync"
	"testing"
)

func memberID(i int) string { return fmt.Sprintf("member-%04d", i) }

// The first id in a connection is its sender's, in the header of raft's call.
var senderPattern = regexp.MustCompile(`member-\d{4}`)

type link struct{ from, to string }

// network puts a proxy before each member. Bytes on a link that is cut wait until
// it is mended, as they would in TCP, so that old messages arrive late.
type network struct {
	t   testing.TB
	ctx context.Context
	wg  sync.WaitGroup

	mu      sync.Mutex
	changed sync.Cond
	proxies map[string]net.Listener
	cut     map[link]bool

	routing sync.RWMutex // read-locked for the whole of a dial
	targets map[string]string
}

func newNetwork(t testing.TB) *network {
	ctx, cancel := context.WithCancel(context.Background())
	w := &network{t: t, ctx: ctx, proxies: map[string]net.Listener{}, targets: map[string]string{}}
	w.changed.L = &w.mu
	t.Cleanup(func() {
		cancel()
		w.partition()
		w.wg.Wait()
	})
	return w
}

// addr returns the address of a member's proxy.
func (w *network) addr(id string) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.proxies[id] == nil {
		l, err := net.Listen("tcp", anyPort)
		must(w.t, err)
		context.AfterFunc(w.ctx, func() { _ = l.Close() })
		w.proxies[id] = l
		w.wg.Go(func() {
			for {
				conn, err := l.Accept()
				if err != nil {
					return
				}
				w.wg.Go(func() { w.serve(conn, id) })
			}
		})
	}
	return w.proxies[id].Addr().String()
}

// route says where a member listens. It must be told "" before the member stops,
// so that the proxy never dials a port that has passed to someone else.
func (w *network) route(id, target string) {
	w.routing.Lock()
	defer w.routing.Unlock()
	w.targets[id] = target
}

// partition cuts the given links, and mends all others.
func (w *network) partition(links ...link) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = map[link]bool{}
	for _, l := range links {
		w.cut[l] = true
	}
	w.changed.Broadcast()
}

// isolate cuts a member off from all, and mends all other links.
func (w *network) isolate(id string) { w.partition(link{from: id}, link{to: id}) }

func (w *network) await(l link) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.cut[l] || w.cut[link{from: l.from}] || w.cut[link{to: l.to}] {
		w.changed.Wait()
	}
}

func (w *network) dial(id string) (net.Conn, error) {
	w.routing.RLock()
	defer w.routing.RUnlock()
	if w.targets[id] == "" {
		return nil, net.ErrClosed
	}
	return net.Dial("tcp", w.targets[id])
}

func (w *network) serve(in net.Conn, to string) {
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = in.Close() })
	var start []byte
	for buf := make([]byte, 4096); !senderPattern.Match(start); {
		n, err := in.Read(buf)
		if err != nil {
			return
		}
		start = append(start, buf[:n]...)
	}
	from := string(senderPattern.Find(start))
	out, err := w.dial(to)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = out.Close() })
	w.wg.Go(func() {
		defer cancel()
		w.pump(in, out, nil, link{to, from})
	})
	w.pump(out, in, start, link{from, to})
}

func (w *network) pump(dst, src net.Conn, data []byte, l link) {
	for buf := make([]byte, 32<<10); ; {
		w.await(l)
		if _, err := dst.Write(data); err != nil {
			return
		}
		n, err := src.Read(buf)
		if err != nil {
			return
		}
		data = buf[:n]
	}
}
