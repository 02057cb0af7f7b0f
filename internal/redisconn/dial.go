package redisconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"
)

// longestReply is how many timeouts one reply may take, as long as its bytes keep coming.
const longestReply = 5

// dialer makes connections, which are all closed when life ends.
type dialer struct {
	target
	life    context.Context
	timeout time.Duration
	login   Login // if set, in place of the target's credentials
}

func (d dialer) option(addrs []string) valkey.ClientOption {
	opt := valkey.ClientOption{
		InitAddress: slices.Clone(addrs), ForceSingleClient: d.topology != cluster, DialCtxFn: d.dial,
		Username: d.username, Password: d.password, SelectDB: d.db,
		DisableCache: true, DisableRetry: true, PipelineMultiplex: -1, ConnWriteTimeout: longestReply * d.timeout,
	}
	opt.Dialer.Timeout = d.timeout
	// A master that hangs gives no error that would prompt a look for its successor.
	opt.ClusterOption.ShardsRefreshInterval = time.Second
	opt.ClusterOption.MaxMovedRedirections = 5
	if d.login != nil {
		opt.AuthCredentialsFn = d.askForLogin
	}
	return opt
}

func (d dialer) askForLogin(valkey.AuthCredentialsContext) (valkey.AuthCredentials, error) {
	ctx, cancel := context.WithTimeout(d.life, d.timeout)
	defer cancel()
	user, password, err := d.login(ctx)
	if err != nil {
		return valkey.AuthCredentials{}, unconnected{fmt.Errorf("cannot get the credentials: %w", err)}
	}
	return valkey.AuthCredentials{Username: cmp.Or(user, d.username), Password: password}, nil
}

// unconnected is an error that came before any command was sent.
type unconnected struct{ error }

func (e unconnected) Unwrap() error { return e.error }

// dial verifies a TLS server by its address, or else by a host of the URL. Clusters and sentinels
// announce IP addresses, and a managed service's certificate has only the name that it is known by.
func (d dialer) dial(_ context.Context, addr string, plain *net.Dialer, _ *tls.Config) (net.Conn, error) {
	var first error
	var tried []string
	for _, known := range append([]string{addr}, d.addrs...) {
		name, _, _ := net.SplitHostPort(known)
		if slices.Contains(tried, name) {
			continue
		}
		conn, err := d.socket(plain, addr)
		if err != nil {
			return nil, unconnected{cmp.Or(first, err)}
		} else if d.tls == nil {
			return conn, nil
		}
		config := d.tls.Clone()
		config.ServerName = name
		secure := tls.Client(conn, config)
		if err = secure.HandshakeContext(d.life); err == nil {
			return secure, nil
		}
		_ = conn.Close()
		if first, tried = cmp.Or(first, err), append(tried, name); errors.As(err, new(silence)) {
			break
		}
	}
	return nil, unconnected{first}
}

func (d dialer) socket(plain *net.Dialer, addr string) (net.Conn, error) {
	network := "tcp"
	if d.topology == unix {
		network = "unix"
	}
	conn, err := plain.DialContext(d.life, network, addr)
	if err != nil {
		return nil, err
	}
	return &socket{Conn: conn, timeout: d.timeout, release: context.AfterFunc(d.life, func() { _ = conn.Close() })}, nil
}

// socket fails once the server has been silent for the timeout while it owes a reply. So a call may take
// longer than that, if its reply is large or other calls are ahead of it, as long as bytes keep coming.
type socket struct {
	net.Conn
	timeout time.Duration
	release func() bool

	mu    sync.Mutex // guards the fields below
	asked bool       // something has been written since the last read
	// alone is set while the client library sends one command at a time, and so reads only when a reply is owed. Otherwise it
	// always reads, and if the server stops between two replies, the next command or ping starts the timeout.
	alone bool
}

type silence time.Duration

func (s silence) Error() string { return fmt.Sprint("no answer within ", time.Duration(s)) }

// SetDeadline is how the client library tells that it sends a command alone.
func (s *socket) SetDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.alone = !t.IsZero(); s.asked {
		return nil
	}
	return s.SetReadDeadline(time.Time{})
}

func (s *socket) Write(b []byte) (int, error) {
	s.mu.Lock()
	deadline := time.Now().Add(s.timeout)
	if !s.asked {
		s.asked, _ = true, s.SetReadDeadline(deadline)
	}
	s.mu.Unlock()
	_ = s.SetWriteDeadline(deadline)
	return s.named(s.Conn.Write(b))
}

func (s *socket) Read(b []byte) (int, error) {
	n, err := s.Conn.Read(b)
	s.mu.Lock()
	defer s.mu.Unlock()
	var deadline time.Time
	if s.alone {
		deadline = time.Now().Add(s.timeout)
	}
	s.asked, _ = false, s.SetReadDeadline(deadline)
	return s.named(n, err)
}

func (s *socket) named(n int, err error) (int, error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = silence(s.timeout)
	}
	return n, err
}

func (s *socket) Close() error {
	s.release()
	return s.Conn.Close()
}
