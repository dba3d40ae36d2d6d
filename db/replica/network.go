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
	"time"

	"github.com/hashicorp/raft"
)

// rpcTimeout bounds a dial or a call to another member. Raft allows a snapshot
// this long for each 256 KiB.
const rpcTimeout = 10 * time.Second

// checkAddr returns the address to listen on or dial for addr, or an error if the
// options forbid it. It resolves no names, since an answer could change before it
// is used. So "localhost" is 127.0.0.1, and no other name counts as loopback.
func (o *Options) checkAddr(addr string) (string, error) {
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

// streamLayer makes the TCP or TLS connections for raft's transport. Unlike raft's
// own layer, it ends every connection at Close, so that none can delay a shutdown.
type streamLayer struct {
	net.Listener
	opts  *Options
	ctx   context.Context // ends at Close
	close context.CancelFunc
}

// listenTCP is a variable so that tests can see an address without binding it.
var listenTCP = func(addr string) (net.Listener, error) { return net.Listen("tcp", addr) }

func listen(addr string, o *Options) (*streamLayer, error) {
	addr, err := o.checkAddr(addr)
	if err != nil {
		return nil, err
	}
	l, err := listenTCP(addr)
	if err != nil {
		return nil, err
	}
	s := &streamLayer{Listener: l, opts: o}
	s.ctx, s.close = context.WithCancel(context.Background())
	return s, nil
}

func (s *streamLayer) Accept() (net.Conn, error) {
	raw, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if s.opts.TLS == nil {
		return s.track(raw), nil
	}
	// Raft sets no deadline on the handshake, so anyone could hold a connection open.
	conn := tls.Server(s.track(raw), s.opts.TLS)
	go func() {
		timer := time.AfterFunc(rpcTimeout, func() { _ = raw.Close() })
		_ = conn.Handshake() // raft's first read repeats the error
		timer.Stop()
	}()
	return conn, nil
}

func (s *streamLayer) Dial(target raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	addr, err := s.opts.checkAddr(string(target))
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

func (s *streamLayer) Close() error {
	s.close()
	if err := s.Listener.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// track returns conn, arranged so that closing s closes it too.
func (s *streamLayer) track(conn net.Conn) net.Conn {
	return &trackedConn{Conn: conn, untrack: context.AfterFunc(s.ctx, func() { _ = conn.Close() })}
}

type trackedConn struct {
	net.Conn
	untrack func() bool
}

func (c *trackedConn) Close() error {
	c.untrack()
	return c.Conn.Close()
}
