package redisconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"
)

// sentinels asks all sentinels, since one that is cut off from the others goes on naming the old
// primary. valkey-go's own client asks one, and spins while none answers. It is for one goroutine.
type sentinels struct {
	target   target
	timeout  time.Duration
	clients  []valkey.Client // by address; nil until it has answered
	followed opinion
}

type opinion struct {
	addr  string
	epoch int64 // rises with each failover
	err   error
}

// primary returns the address from the latest failover that any sentinel has told of. It goes back
// to an earlier one only if all sentinels have answered, as after they were set up anew, or that server is demoted.
func (s *sentinels) primary(ctx context.Context, demoted bool) (string, error) {
	opinions := make([]opinion, len(s.clients))
	var wg sync.WaitGroup
	for i := range opinions {
		wg.Go(func() { opinions[i] = s.ask(ctx, i) })
	}
	wg.Wait()
	latest, causes := opinion{epoch: -1}, []string{}
	for i, o := range opinions {
		if o.err != nil {
			causes = append(causes, fmt.Sprintf("%s: %v", s.target.addrs[i], o.err))
		} else if o.epoch > latest.epoch {
			latest = o
		}
	}
	if latest.addr == "" {
		return "", fmt.Errorf("no sentinel names the master %q: %s", s.target.master, strings.Join(causes, "; "))
	}
	if latest.epoch >= s.followed.epoch || len(causes) == 0 || demoted {
		s.followed = latest
	}
	return s.followed.addr, nil
}

func (s *sentinels) ask(ctx context.Context, i int) (o opinion) {
	if s.clients[i] == nil {
		if s.clients[i], o.err = s.dial(s.target.addrs[i]); o.err != nil {
			return o
		}
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	c, name := s.clients[i], s.target.master
	// During a failover, the second command has the new address before the first does.
	replies := c.DoMulti(ctx, c.B().Arbitrary("SENTINEL", "MASTER", name).Build(), c.B().SentinelGetMasterAddrByName().Master(name).Build())
	fields, err := replies[0].AsStrMap()
	if err != nil {
		return opinion{err: err}
	}
	addr, err := replies[1].AsStrSlice()
	if err != nil || len(addr) != 2 {
		return opinion{err: cmp.Or(err, errors.New("its answer is no address"))}
	}
	o.epoch, _ = strconv.ParseInt(fields["config-epoch"], 10, 64)
	o.addr = net.JoinHostPort(addr[0], addr[1])
	return o
}

// patience is short, so that a sentinel which hangs does not hold up a failover.
func (s *sentinels) patience() time.Duration { return s.timeout / 2 }

// dial tries the primary's credentials if the sentinel wants some, and the URL gives it none.
func (s *sentinels) dial(addr string) (client valkey.Client, err error) {
	tries := []credentials{s.target.ofSentinel}
	if s.target.ofSentinel == (credentials{}) {
		tries = append(tries, s.target.credentials)
		if s.target.ambiguous {
			tries = append(tries, credentials{password: s.target.username})
		}
	}
	for _, login := range tries {
		t := target{topology: single, tls: s.target.tls, credentials: login}
		if client, err = newClient(t.clientOption([]string{addr}, s.patience())); !refusesLogin(err) {
			break
		}
	}
	return client, err
}

// close does nothing on nil.
func (s *sentinels) close() {
	if s == nil {
		return
	}
	for _, client := range s.clients {
		if client != nil {
			client.Close()
		}
	}
}
