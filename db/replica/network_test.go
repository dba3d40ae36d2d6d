package replica

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// authority returns a maker of TLS configurations that trust each other.
func authority(t *testing.T) func() *tls.Config {
	issue := func(template, parent *x509.Certificate, signer ed25519.PrivateKey) (*x509.Certificate, ed25519.PrivateKey) {
		public, key, err := ed25519.GenerateKey(rand.Reader)
		must(t, err)
		if parent == nil {
			parent, signer = template, key
		}
		template.SerialNumber = big.NewInt(1)
		template.NotAfter = time.Now().Add(time.Hour)
		der, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
		must(t, err)
		cert, err := x509.ParseCertificate(der)
		must(t, err)
		return cert, key
	}
	root, rootKey := issue(&x509.Certificate{
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	}, nil, nil)
	roots := x509.NewCertPool()
	roots.AddCert(root)
	return func() *tls.Config {
		cert, key := issue(&x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}, root, rootKey)
		return &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{{Certificate: [][]byte{cert.Raw}, PrivateKey: key}}}
	}
}

// No socket is made here: the one call that would make it is replaced.
func TestWhereANodeMayListen(t *testing.T) {
	errWouldListen := errors.New("it would listen")
	var asked string
	original := listenTCP
	defer func() { listenTCP = original }()
	listenTCP = func(addr string) (net.Listener, error) {
		asked = addr
		return nil, errWouldListen
	}
	dir := filepath.Join(t.TempDir(), "node")
	try := func(addr string, o *Options) error {
		asked = ""
		_, err := Open(dir, "a", addr, nil, o)
		return err
	}
	secure := authority(t)
	for _, addr := range []string{":7000", "0.0.0.0:7000", "[::]:7000", "192.0.2.1:7000", "node.invalid:7000", "localhost.invalid:7000"} {
		if err := try(addr, nil); !errors.Is(err, ErrInsecure) || asked != "" {
			t.Errorf("%s with no TLS: %v", addr, err)
		}
		for _, o := range []*Options{{AllowInsecure: true}, {TLS: secure()}} {
			if err := try(addr, o); !errors.Is(err, errWouldListen) || asked != addr {
				t.Errorf("%s with TLS or the waiver: %v", addr, err)
			}
		}
		if err := new(Options).checkMember(Member{ID: "b", Addr: addr}, nil); !errors.Is(err, ErrInsecure) {
			t.Errorf("a member at %s with no TLS: %v", addr, err)
		}
	}
	for addr, want := range map[string]string{
		"127.0.0.1:7000": "127.0.0.1:7000", "[::1]:7000": "[::1]:7000", "localhost:7000": "127.0.0.1:7000",
		"": "", "127.0.0.1": "", "127.0.0.1:": "", "127.0.0.1:70000": "",
	} {
		if err := try(addr, nil); err == nil || asked != want {
			t.Errorf("for %q it listens on %q, want %q: %v", addr, asked, want, err)
		}
	}
	for i, spoil := range []func(*tls.Config){
		func(c *tls.Config) { c.Certificates = nil },
		func(c *tls.Config) { c.RootCAs = nil },
		func(c *tls.Config) { c.InsecureSkipVerify = true },
		func(c *tls.Config) {
			c.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, nil }
		},
	} {
		config := secure()
		spoil(config)
		if err := try(anyPort, &Options{TLS: config}); err == nil || asked != "" {
			t.Errorf("weak TLS %d: %v", i, err)
		}
	}
	if made, err := exists(dir); made || err != nil {
		t.Errorf("the directory was made: %v, %v", made, err)
	}
}

func TestMutualTLS(t *testing.T) {
	ctx := testContext(t)
	ours := authority(t)
	a := openAlone(t, t.TempDir(), Options{TLS: ours()})
	must(t, errors.Join(a.Put(ctx, []byte("k"), []byte("v")), a.takeSnapshot(0)))
	b, err := Open(t.TempDir(), "b", anyPort, nil, &Options{TLS: ours()})
	must(t, err)
	defer func() { must(t, b.Close()) }()
	eventually(t, func() error { return a.AddMember(ctx, "b", b.Addr()) })
	eventually(t, func() error { return holdsPairs(ctx, b, Stale, "k=v") })

	noCertificate := ours()
	foreignCertificate := ours()
	foreignRoots := ours()
	noCertificate.Certificates = nil
	foreignCertificate.Certificates = authority(t)().Certificates
	foreignRoots.RootCAs = authority(t)().RootCAs
	for name, config := range map[string]*tls.Config{
		"a member": ours(), "no TLS": nil, "no certificate": noCertificate, "a foreign certificate": foreignCertificate, "foreign roots": foreignRoots,
	} {
		s, err := listen(anyPort, &Options{TLS: config})
		must(t, err)
		caller := newTransport("c", s, raftLogger(a.opts.Logger))
		err = caller.AppendEntries("b", raft.ServerAddress(b.Addr()), &raft.AppendEntriesRequest{RPCHeader: fakeHeader}, new(raft.AppendEntriesResponse))
		if (err == nil) != (name == "a member") {
			t.Errorf("a caller with %s: %v", name, err)
		}
		must(t, caller.Close())
	}
}
