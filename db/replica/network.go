package replica

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// rpcTimeout bounds a dial or a call to another member. Raft allows a snapshot
// this long for each 256 KiB.
const rpcTimeout = 10 * time.Second

// permit returns the address to listen on or dial for addr, or refuses it. It
// looks up no name, since the answer could change before it is used: localhost
// is 127.0.0.1, and any other name counts as beyond loopback.
func (o *Options) permit(addr string) (string, error) {
	host, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", fmt.Errorf("address %q is not a host and a port number, such as 127.0.0.1:7000", addr)
	}
	if o.TLS != nil || o.AllowInsecure {
		return addr, nil
	}
	if strings.EqualFold(host, "localhost") {
		return net.JoinHostPort("127.0.0.1", port), nil
	}
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return "", fmt.Errorf("%s: %w", addr, ErrInsecure)
	}
	return addr, nil
}

// sockets is the raft.StreamLayer under raft's own transport. Close ends every
// connection, which raft does not do, so that none can hold up a shutdown.
type sockets struct {
	net.Listener
	opts  *Options
	ctx   context.Context // ends at Close
	close context.CancelFunc
}

// listenTCP is a variable so that tests can see an address without binding it.
var listenTCP = func(addr string) (net.Listener, error) { return net.Listen("tcp", addr) }

func listen(addr string, o *Options) (*sockets, error) {
	addr, err := o.permit(addr)
	if err != nil {
		return nil, err
	}
	l, err := listenTCP(addr)
	if err != nil {
		return nil, err
	}
	s := &sockets{Listener: l, opts: o}
	s.ctx, s.close = context.WithCancel(context.Background())
	return s, nil
}

func (s *sockets) Accept() (net.Conn, error) {
	raw, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if s.opts.TLS == nil {
		return s.track(raw), nil
	}
	// Raft sets no deadline here, so a stranger could stay connected for good.
	conn := tls.Server(s.track(raw), s.opts.TLS)
	go func() {
		timer := time.AfterFunc(rpcTimeout, func() { _ = raw.Close() })
		_ = conn.Handshake() // raft's first read repeats the error
		timer.Stop()
	}()
	return conn, nil
}

func (s *sockets) Dial(target raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	addr, err := s.opts.permit(string(target))
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{Timeout: timeout}
	dial := dialer.DialContext
	if s.opts.TLS != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: s.opts.TLS}).DialContext
	}
	conn, err := dial(s.ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return s.track(conn), nil
}

func (s *sockets) Close() error {
	s.close()
	if err := s.Listener.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// track makes Close end conn. Whoever is using it then gets the error.
func (s *sockets) track(conn net.Conn) net.Conn {
	return &trackedConn{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}
}

type trackedConn struct {
	net.Conn
	untrack func() bool
}

func (c *trackedConn) Close() error {
	c.untrack()
	return c.Conn.Close()
}

// transport is raft's own, watched to learn how far each member's log reaches.
type transport struct {
	*raft.NetworkTransport
	id raft.ServerID

	mu      sync.Mutex
	reached map[raft.ServerID]logIndex
}

func newTransport(id string, s *sockets, logger hclog.Logger) *transport {
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:  s,
			Logger:  logger,
			MaxPool: 3,
			Timeout: rpcTimeout,
			// Without a pipeline, every answer passes through AppendEntries.
			MaxRPCsInFlight:         1,
			MsgpackUseNewTimeFormat: true,
		}),
		id:      raft.ServerID(id),
		reached: map[raft.ServerID]logIndex{},
	}
}

// LocalAddr is never dialled, but raft records votes under it. So it must differ
// between members, which a listen address such as ":7000" does not.
func (t *transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.id) }

func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	err := t.NetworkTransport.AppendEntries(id, target, req, resp)
	if last := req.PrevLogEntry + uint64(len(req.Entries)); err == nil && resp.Success && last > 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.reached[id] = logIndex(last)
	}
	return err
}

// hasReached reports whether a member has confirmed the log up to index.
func (t *transport) hasReached(id raft.ServerID, index logIndex) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.reached[id] >= index
}
