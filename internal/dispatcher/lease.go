package dispatcher

import (
	"context"
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// lease keeps the claim of a running call. It goes by real time, as a store that processes share does.
type lease struct {
	since     time.Time // the store began or last extended it no earlier
	end       context.CancelCauseFunc
	expiry    *time.Timer   // ends the call before another process could take over
	extension *store.Answer // that is on its way to the store
}

// left keeps a tenth in hand, for the call to stop in.
func (l *lease) left(length time.Duration) time.Duration {
	return length - length/10 - time.Since(l.since)
}

// beginLease returns the context for the call. Like the other methods here, it takes mu.
func (p *pass) beginLease(c *claim) context.Context {
	ctx, end := context.WithCancelCause(p.calls)
	l := &lease{since: c.asked, end: end}
	l.expiry = time.AfterFunc(l.left(p.config.Lease), func() { end(store.ErrLost) })
	p.mu.Lock()
	defer p.mu.Unlock()
	p.leases[c] = l
	return ctx
}

func (p *pass) endLease(c *claim) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.leases[c].expiry.Stop()
	p.leases[c].end(nil)
	delete(p.leases, c)
}

// dueForExtension includes calls whose context has ended, since they may be running still.
func (p *pass) dueForExtension() (extensions []*store.Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for c, l := range p.leases {
		if now.Sub(l.since) > p.config.Lease/6 {
			l.extension = c.answer(store.Outcome{Kind: store.Extend})
			extensions = append(extensions, l.extension)
		}
	}
	return extensions
}

// extended reads what the store has made of the extensions. One that did not reach it is sent again.
func (p *pass) extended(asked time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.leases {
		switch {
		case l.extension == nil:
		case l.extension.Err == nil:
			l.since = asked
			l.expiry.Reset(l.left(p.config.Lease))
		case errors.Is(l.extension.Err, store.ErrLost):
			l.end(store.ErrLost)
		}
		l.extension = nil
	}
}
