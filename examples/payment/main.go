// Payment lets an order that lives only in memory be paid or time out, and never both. For orders
// in a database, see examples/unpaid.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

type order struct{ cents int }

type pending struct{ *cacher.Cache[string, order] }

func newPending(clk clock.Clock, abandon func(id string, o order)) (pending, error) {
	c, err := cacher.New(cacher.Options[string, order]{
		Clock:    clk,
		Interval: 100 * time.Millisecond, // a payment that is this late may still win
		Workers:  8,                      // one slow abandon holds up no other order
		OnTimeout: func(t cacher.Timeout[string, order]) cacher.Verdict {
			abandon(t.Key, t.Value)
			return t.Expire()
		},
	})
	return pending{c}, err
}

func (p pending) place(id string, o order, payBy time.Time) error { return p.SetUntil(id, o, payBy) }

// pay reports true if the order is the caller's to complete: abandon never runs for it.
func (p pending) pay(id string) (order, bool) { return p.Cancel(id) }

func main() {
	p, err := newPending(nil, func(id string, _ order) { fmt.Println("abandoned", id) })
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()
	payBy := time.Now().Add(300 * time.Millisecond)
	for _, id := range []string{"order-1", "order-2"} {
		_ = p.place(id, order{4200}, payBy)
	}
	for _, id := range []string{"order-1", "order-2"} {
		_, paid := p.pay(id)
		fmt.Println(id, "paid:", paid)
		time.Sleep(500 * time.Millisecond)
	}
}
