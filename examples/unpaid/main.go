// Unpaid releases the stock of orders that are not paid in time, also if the program has restarted
// meanwhile. The order's row decides between the payment and the timeout. The cache only says when to ask.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/cacherkit/cacherkit/durable"
)

// timeouts is what the shop uses of a durable.Cache. The values are the orders' totals.
type timeouts interface {
	Set(ctx context.Context, id string, cents int, ttl time.Duration) error
	Cancel(ctx context.Context, id string) (int, bool, error)
	Close(ctx context.Context) error
}

type shop struct {
	orders    orders
	timeouts  timeouts
	payWithin time.Duration
	paying    func(id string) bool // a payment is under way
}

// open takes the Dir or the Redis from o.
func (s *shop) open(ctx context.Context, o durable.Options[int]) (err error) {
	o.Name, o.OnTimeout = "unpaid", s.onTimeout
	s.timeouts, err = durable.Open(ctx, o)
	return err
}

// place sets the timeout first. If the insert then fails, the callback finds no row and does nothing.
func (s *shop) place(ctx context.Context, id string, cents int) error {
	ctx, cancel := context.WithTimeout(ctx, s.payWithin/2) // the row must not come after its timeout
	defer cancel()
	if err := s.timeouts.Set(ctx, id, cents, s.payWithin); err != nil {
		return err
	}
	return s.orders.insert(ctx, id)
}

// pay reports whether the payment came in time. It is safe to repeat.
func (s *shop) pay(ctx context.Context, id string) (bool, error) {
	inTime, err := s.orders.settle(id, paid) // only if it is still unpaid
	if inTime {
		_, _, _ = s.timeouts.Cancel(ctx, id) // only tidies up, so its result does not matter
	}
	return inTime, err
}

func (s *shop) onTimeout(_ context.Context, t durable.Timeout[int]) (durable.Verdict, error) {
	if s.paying(t.Key) {
		return t.Renew(time.Minute), nil
	}
	_, err := s.orders.settle(t.Key, released) // only if it is still unpaid
	return t.Expire(), err                     // after an error it is called again
}

func run(ctx context.Context, dir string) error {
	s := &shop{orders: orders(dir), payWithin: time.Second, paying: func(string) bool { return false }}
	if err := s.open(ctx, durable.Options[int]{Dir: dir}); err != nil {
		return err
	}
	if err := errors.Join(s.place(ctx, "order-1", 4200), s.place(ctx, "order-2", 990), s.timeouts.Close(ctx)); err != nil {
		return err
	}
	fmt.Println("two orders are placed, and the shop restarts")

	if err := s.open(ctx, durable.Options[int]{Dir: dir}); err != nil {
		return err
	}
	defer s.timeouts.Close(ctx)
	for _, id := range []string{"order-1", "order-2"} {
		inTime, err := s.pay(ctx, id)
		if err != nil {
			return err
		}
		fmt.Println(id, "is paid in time:", inTime)
		time.Sleep(s.payWithin * 3 / 2)
	}
	return nil
}

func main() {
	dir, err := os.MkdirTemp("", "unpaid")
	if err == nil {
		err = errors.Join(run(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
}
