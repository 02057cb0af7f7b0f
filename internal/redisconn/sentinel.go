package redisconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

// sentinels asks all sentinels, since one that is cut off from the others goes on naming the old
// primary. valkey-go's own client asks one, and spins while none answers. It is for one goroutine.
type sentinels struct {
	dialer   dialer          // the primary's
	clients  []valkey.Client // by address; nil until it has answered
	told     []int64         // by address: the highest epoch that it has given for the primary
	followed opinion

	failover  atomic.Pointer[time.Time] // since when one has been under way, or nil; safe for any goroutine
	promoting bool                      // one was, at the last look
	listeners sync.WaitGroup
}

type opinion struct {
	addr      string
	epoch     int64 // rises with each failover
	promoting bool  // this sentinel is about to name another primary
	err       error
}

func newSentinels(d dialer) *sentinels {
	return &sentinels{dialer: d, clients: make([]valkey.Client, len(d.addrs)), told: make([]int64, len(d.addrs))}
}

// primary returns the address from the latest failover that any sentinel has told of. It goes back to an
// earlier one only if all sentinels have answered, if one has gone back itself, as when it is set up anew,
// or if that server is demoted.
func (s *sentinels) primary(ctx context.Context, demoted bool) (string, error) {
	opinions := make([]opinion, len(s.clients))
	var wg sync.WaitGroup
	for i := range opinions {
		wg.Go(func() { opinions[i] = s.ask(ctx, i) })
	}
	wg.Wait()
	latest, causes := opinion{epoch: -1}, []string{}
	reset := false
	s.promoting = false
	for i, o := range opinions {
		if o.err != nil {
			causes = append(causes, fmt.Sprintf("%s: %v", s.dialer.addrs[i], o.err))
			continue
		} else if o.epoch > latest.epoch {
			latest = o
		}
		reset, s.told[i], s.promoting = reset || o.epoch < s.told[i], max(s.told[i], o.epoch), s.promoting || o.promoting
	}
	if now := time.Now(); s.promoting {
		s.failover.CompareAndSwap(nil, &now)
	}
	if latest.addr == "" {
		return "", fmt.Errorf("no sentinel names the master %q: %s", s.dialer.master, strings.Join(causes, "; "))
	}
	if latest.epoch >= s.followed.epoch || len(causes) == 0 || reset || demoted {
		s.followed = latest
		for i := range s.told {
			s.told[i] = min(s.told[i], latest.epoch)
		}
	}
	return s.followed.addr, nil
}

func (s *sentinels) ask(ctx context.Context, i int) (o opinion) {
	if s.clients[i] == nil {
		if s.clients[i], o.err = s.dial(s.dialer.addrs[i]); o.err != nil {
			return o
		}
		s.listen(s.clients[i])
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	c, name := s.clients[i], s.dialer.master
	// During a failover, the second command has the new address before the first does.
	replies := c.DoMulti(ctx, c.B().Arbitrary("SENTINEL", "MASTER", name).Build(), c.B().SentinelGetMasterAddrByName().Master(name).Build())
	fields, err := replies[0].AsStrMap()
	if refusesRESP3(err) { // the next dial falls back
		c.Close()
		s.clients[i] = nil
	}
	if err != nil {
		return opinion{err: err}
	}
	addr, err := replies[1].AsStrSlice()
	if err != nil || len(addr) != 2 {
		return opinion{err: cmp.Or(err, errors.New("its answer is no address"))}
	}
	o.epoch, _ = strconv.ParseInt(fields["config-epoch"], 10, 64)
	o.addr = net.JoinHostPort(addr[0], addr[1])
	o.promoting = slices.Contains([]string{"wait_start", "select_slave", "send_slaveof_noone", "wait_promotion"}, fields["failover-state"])
	return o
}

// listen hears of a failover as it starts. The next look could come after the replica has been detached.
func (s *sentinels) listen(c valkey.Client) {
	heard := func(m valkey.PubSubMessage) {
		if now := time.Now(); strings.HasPrefix(m.Message, "master "+s.dialer.master+" ") {
			s.failover.Store(&now)
		}
	}
	s.listeners.Go(func() {
		for {
			err := c.Receive(s.dialer.life, c.B().Subscribe().Channel("+try-failover").Build(), heard)
			if _, refused := valkey.IsValkeyErr(err); refused || errors.Is(err, valkey.ErrClosing) {
				return
			}
			select {
			case <-s.dialer.life.Done():
				return
			case <-time.After(lookEvery):
			}
		}
	})
}

// announced returns the failover that is known before a look. It does nothing on nil, nor do endFailover and close.
func (s *sentinels) announced() *time.Time {
	if s == nil {
		return nil
	}
	return s.failover.Load()
}

// endFailover follows a look whose result is in use.
func (s *sentinels) endFailover(announced *time.Time) {
	if s != nil && !s.promoting {
		s.failover.CompareAndSwap(announced, nil)
	}
}

// patience is short, so that a sentinel which hangs does not hold up a failover.
func (s *sentinels) patience() time.Duration { return s.dialer.timeout / 2 }

// dial tries the primary's credentials if the sentinel wants some, and the URL gives it none.
func (s *sentinels) dial(addr string) (client valkey.Client, err error) {
	as := func(c credentials, login Login) dialer {
		return dialer{target{addrs: s.dialer.addrs, tls: s.dialer.tls, credentials: c}, s.dialer.life, s.patience(), login}
	}
	tries := []dialer{as(s.dialer.ofSentinel, nil)}
	if s.dialer.ofSentinel == (credentials{}) {
		tries = append(tries, as(s.dialer.credentials, s.dialer.login))
		if s.dialer.ambiguous {
			tries = append(tries, as(credentials{password: s.dialer.username}, nil))
		}
	}
	for _, d := range tries {
		if client, err = newClient(d.option([]string{addr})); !refusesLogin(err) {
			break
		}
	}
	return client, err
}

// close follows the end of the dialer's life.
func (s *sentinels) close() {
	if s == nil {
		return
	}
	defer s.listeners.Wait()
	for _, client := range s.clients {
		if client != nil {
			client.Close()
		}
	}
}
