package outbound_test

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver/internal/outbound"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// deafening is a listener whose first connection can be made to swallow all that comes.
type deafening struct {
	net.Listener
	accepted atomic.Int32
	deaf     atomic.Bool
	hungUp   chan struct{} // closed when the client has closed that connection
}

type deafConn struct {
	net.Conn
	l *deafening
}

func (l *deafening) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil && l.accepted.Add(1) == 1 {
		return deafConn{conn, l}, nil
	}
	return conn, err
}

func (c deafConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	// A client that is held up may hang up before it has sent anything.
	if errors.Is(err, os.ErrDeadlineExceeded) || !c.l.deaf.CompareAndSwap(true, false) {
		return n, err
	}
	for err == nil || errors.Is(err, os.ErrDeadlineExceeded) { // the server sets those to end a read
		_ = c.SetReadDeadline(time.Time{})
		_, err = c.Conn.Read(p)
	}
	close(c.l.hungUp)
	return 0, io.EOF
}

type rig struct {
	*outbound.Pool
	*deafening
	url string
}

func newRig(t *testing.T, http2 bool, handshake time.Duration, handler http.HandlerFunc) rig {
	server := httptest.NewUnstartedServer(handler)
	l := &deafening{Listener: server.Listener, hungUp: make(chan struct{})}
	server.Listener, server.EnableHTTP2 = l, http2
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelInfo)
	server.StartTLS()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	pool := outbound.New(outbound.Config{Idle: 8, HandshakeTimeout: handshake, Roots: roots})
	t.Cleanup(func() { pool.Close(); server.Close() })
	return rig{pool, l, server.URL}
}

// get returns the protocol of the answer.
func (r rig) get(path string, patience time.Duration) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	resp, err := r.RoundTrip(httptest.NewRequestWithContext(ctx, http.MethodGet, r.url+path, nil))
	if err != nil {
		return "", err
	}
	return resp.Proto, resp.Body.Close()
}

func (r rig) awaitHangUp(t *testing.T) {
	select {
	case <-r.hungUp:
	case <-time.After(testproc.Patience):
		require.Fail(t, "the socket was left open")
	}
}

const brief = 50 * time.Millisecond

func nothing(http.ResponseWriter, *http.Request) {}

func TestASilentConnectionCostsOneRequestAndIsClosed(t *testing.T) {
	for http2, want := range map[bool]string{true: "HTTP/2.0", false: "HTTP/1.1"} {
		r := newRig(t, http2, 0, nothing)
		for range 2 {
			proto, err := r.get("/", testproc.Patience)
			require.NoError(t, err)
			require.Equal(t, want, proto)
		}
		require.EqualValues(t, 1, r.accepted.Load(), "a healthy one is used again")
		r.deaf.Store(true)
		_, err := r.get("/", brief)
		require.Error(t, err)
		_, err = r.get("/", testproc.Patience)
		require.NoError(t, err)
		r.awaitHangUp(t)
	}
}

func TestAStalledHandshakeLeavesNoSocket(t *testing.T) {
	for handshake, patience := range map[time.Duration]time.Duration{0: 10 * brief, brief: testproc.Patience} {
		r := newRig(t, true, handshake, nothing)
		r.deaf.Store(true)
		_, err := r.get("/", patience)
		require.Error(t, err)
		r.awaitHangUp(t)
	}
}

func TestOneSlowRequestCutsOffNoOtherOnItsConnection(t *testing.T) {
	arrived, release := make(chan struct{}), make(chan struct{})
	r := newRig(t, true, 0, func(_ http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/other" {
			close(arrived)
		}
		<-release
	})
	other := make(chan error)
	go func() { _, err := r.get("/other", testproc.Patience); other <- err }()
	<-arrived
	_, err := r.get("/slow", brief)
	require.Error(t, err)
	close(release)
	require.NoError(t, <-other)
}
