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
	// TLS turns on mutual TLS between the members. It must hold the node's
	// certificate, valid for both server and client use. RootCAs must hold the
	// authority that signs the members' certificates. Whoever has a certificate from
	// that authority has full control of the group.
	TLS *tls.Config
	// AllowInsecure permits addresses beyond loopback without TLS. Whoever can
	// reach the node can then read and change all of the data.
	AllowInsecure bool

	// ElectionTimeout is how long a follower waits without hearing from the leader
	// before it starts an election. The default is 500 ms.
	ElectionTimeout time.Duration
	// LogSize is how many bytes of recent writes the log keeps for members that fall
	// behind. The log grows to about twice that. A member that is further behind is
	// sent a snapshot of the whole database. The default is 64 MiB.
	LogSize int64
	// CacheSize is db.Options.CacheSize for the database that holds the data.
	CacheSize int64

	// Clock gives the time of writes while this node leads. The default is
	// time.Now. It must be safe for concurrent use.
	Clock func() time.Time
	// Logger receives the messages of raft and of the node's databases. The default
	// discards them.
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
		r.TLS, err = mutualTLS(r.TLS)
	}
	return r, err
}

// mutualTLS returns a copy of c under which each end verifies the other.
func mutualTLS(c *tls.Config) (*tls.Config, error) {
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
