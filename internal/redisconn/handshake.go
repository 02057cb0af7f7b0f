package redisconn

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"strings"

	"github.com/valkey-io/valkey-go"
)

// newClient falls back from RESP3 to RESP2, and from that to no HELLO at all. Proxies word their refusals in many ways, and
// some ask for the password first. It leaves nothing open if it fails, which valkey.NewClient may.
func newClient(opt valkey.ClientOption) (valkey.Client, error) {
	hasLogin := opt.Username+opt.Password != "" || opt.AuthCredentialsFn != nil
	for sendsHello := true; ; {
		client, err := valkey.NewClient(opt)
		if err == nil {
			return client, nil
		} else if opt.ForceSingleClient && client != nil {
			client.Close()
		}
		_, refused := valkey.IsValkeyErr(err)
		switch {
		case !refused, !sendsHello, hasCode(err, "WRONGPASS"), hasCode(err, "NOAUTH") && !hasLogin:
			return nil, err
		case !opt.AlwaysRESP2:
			opt.AlwaysRESP2 = true
		default:
			opt.DialCtxFn, sendsHello = withoutHello(opt.DialCtxFn), false
		}
	}
}

func refusesLogin(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "WRONGPASS") || strings.Contains(err.Error(), "NOAUTH"))
}

type dialFunc = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error)

// withoutHello is for the client library, which sends HELLO even in RESP2, and goes on only after a refusal in Redis's own words.
func withoutHello(dial dialFunc) dialFunc {
	return func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		conn, err := dial(ctx, addr, d, config)
		if err != nil {
			return nil, err
		}
		return &noHello{Conn: conn, replies: io.MultiReader(strings.NewReader("-ERR unknown command 'HELLO'\r\n"), conn)}, nil
	}
}

// noHello takes HELLO out of the first write, and answers it itself.
type noHello struct {
	net.Conn
	replies io.Reader
	greeted bool
}

func (c *noHello) Read(b []byte) (int, error) { return c.replies.Read(b) }

func (c *noHello) Write(b []byte) (int, error) {
	if c.greeted {
		return c.Conn.Write(b)
	}
	c.greeted = true
	_, err := c.Conn.Write(bytes.Replace(b, []byte("*2\r\n$5\r\nHELLO\r\n$1\r\n2\r\n"), nil, 1))
	return len(b), err
}
