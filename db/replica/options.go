package replica

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// Options configures Open. A zero field means the default.
type Options struct {
	// TLS makes members prove themselves to each other. It needs the node's
	// certificate, good for both server and client use, and in RootCAs the
	// authority that signs the members'. Whoever holds a certificate from that
	// authority has full power over the group.
	TLS *tls.Config
	// AllowInsecure permits addresses beyond loopback without TLS. Whoever can
	// reach the node can then read and change all of the data.
	AllowInsecure bool

	// ElectionTimeout is how long a follower goes without word from the leader
	// before it stands for election. The default is 500 ms.
	ElectionTimeout time.Duration
	// LogSize is the bytes of recent writes that are kept for members that fall
	// behind; the log grows to about twice that. A member that is further behind
	// gets a snapshot. The default is 64 MiB.
	LogSize int64
	// CacheSize is the state's db.Options.CacheSize.
	CacheSize int64

	// Clock gives the time of writes while this node leads. The default is
	// time.Now. It must be safe for concurrent use.
	Clock func() time.Time
	// Logger hears from raft and from the node's databases.
	Logger *slog.Logger
}

const minElectionTimeout = 10 * time.Millisecond

// resolve checks o, and returns a copy with the defaults filled in.
func (o *Options) resolve() (Options, error) {
	var r Options
	if o != nil {
		r = *o
	}
	r.ElectionTimeout = cmp.Or(r.ElectionTimeout, 500*time.Millisecond)
	r.LogSize = cmp.Or(r.LogSize, 64<<20)
	if r.Clock == nil {
		r.Clock = time.Now
	}
	if r.Logger == nil {
		r.Logger = slog.New(slog.DiscardHandler)
	}
	if r.ElectionTimeout < minElectionTimeout {
		return r, fmt.Errorf("the option ElectionTimeout must be at least %v, not %v", minElectionTimeout, r.ElectionTimeout)
	}
	if r.LogSize < 0 {
		return r, fmt.Errorf("the option LogSize must not be negative, as %d is", r.LogSize)
	}
	var err error
	if r.TLS != nil {
		r.TLS, err = mutual(r.TLS)
	}
	return r, err
}

// mutual returns a copy of c under which both ends verify the other.
func mutual(c *tls.Config) (*tls.Config, error) {
	switch {
	case len(c.Certificates) == 0 && (c.GetCertificate == nil || c.GetClientCertificate == nil):
		return nil, errors.New("mutual TLS needs the node's certificate")
	case c.RootCAs == nil:
		return nil, errors.New("mutual TLS needs RootCAs: the system's authorities would let strangers in")
	case c.InsecureSkipVerify || c.GetConfigForClient != nil:
		return nil, errors.New("mutual TLS cannot be assured with InsecureSkipVerify or GetConfigForClient")
	}
	c = c.Clone()
	c.ClientAuth = tls.RequireAndVerifyClientCert
	c.ClientCAs = cmp.Or(c.ClientCAs, c.RootCAs)
	return c, nil
}
