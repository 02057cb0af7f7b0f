package redisconn

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// lookEvery is how often sentinels are asked, and the least time between two dials.
const lookEvery = 200 * time.Millisecond

// longestFailover bounds how long writes wait for a promotion, which takes about a second unless it is stuck.
const longestFailover = 5 * time.Second

// locate returns where to connect.
func (c *Conn) locate(ctx context.Context, demoted bool) ([]string, error) {
	if c.sentinels == nil {
		return c.dialer.addrs, nil
	}
	addr, err := c.sentinels.primary(ctx, demoted)
	return []string{addr}, err
}

// follow connects anew when the primary has become a replica, which keeps its connections, or the
// sentinels name another. The client library sees to connections that break.
func (c *Conn) follow(ctx context.Context) {
	reported := ""
	for {
		doubted, ok := c.nextLook(ctx)
		if !ok {
			return
		}
		announced := c.sentinels.announced()
		err := c.relink(ctx, doubted)
		if err == nil {
			c.sentinels.endFailover(announced)
			reported = ""
		} else if ctx.Err() == nil && reported != kindOf(err) {
			reported = kindOf(err)
			c.config.Logger.Error("cannot find Redis's primary, and will go on trying", "error", err)
		}
		pause := lookEvery
		if c.FailingOver() {
			pause /= 8
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// kindOf leaves out the details, such as a local port, that differ from try to try.
func kindOf(err error) string {
	kind, _, _ := strings.Cut(err.Error(), ": ")
	return kind
}

// nextLook waits for a reason to look for the primary. With sentinels there always is one.
func (c *Conn) nextLook(ctx context.Context) (doubted, ok bool) {
	if c.sentinels != nil && len(c.doubt) == 0 {
		return false, ctx.Err() == nil
	}
	select {
	case <-c.doubt:
		return true, true
	case <-ctx.Done():
		return false, false
	}
}

func (c *Conn) relink(ctx context.Context, doubted bool) error {
	old := c.link.Load()
	demoted := doubted && errors.Is(c.checkRoles(ctx, old), errReplica)
	addrs, err := c.locate(ctx, demoted)
	if err != nil {
		return err
	} else if !demoted && old.resp2 == c.resp2.Load() && slices.Equal(addrs, old.addrs) {
		return nil
	}
	l, err := c.connect(ctx, addrs)
	if err != nil {
		return err
	}
	c.link.Store(l)
	if !slices.Equal(addrs, old.addrs) || !old.refused.Load() || time.Since(old.made) > 2*lookEvery { // or it may be the same replica again
		c.config.Logger.Warn("Redis has failed over, and the new primary is in use", "addr", addrs[0])
	}
	c.config.Changed("")
	c.wg.Go(func() { // once its calls are over
		select {
		case <-ctx.Done():
		case <-time.After(c.config.Timeout):
		}
		old.close()
	})
	return nil
}
