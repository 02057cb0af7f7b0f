// Unpaid cancels orders that are not paid in time, also if the program has restarted meanwhile.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/durable"
)

type order struct {
	ID    string
	Cents int
}

type shop struct {
	paying func(id string) bool
	cancel func(order) error // may be called twice for an order, after a crash
}

// open returns the orders that are not paid yet. Set one when it is placed, and Cancel it when it is paid.
func (s shop) open(ctx context.Context, dir string, clk clock.Clock) (*durable.Cache[order], error) {
	return durable.Open(ctx, durable.Options[order]{
		Dir: dir, Name: "unpaid", Clock: clk,
		OnTimeout: func(_ context.Context, t durable.Timeout[order]) (durable.Verdict, error) {
			if s.paying(t.Key) {
				return t.Renew(time.Minute), nil
			}
			return t.Expire(), s.cancel(t.Value) // after an error it is called again
		},
	})
}

func run(ctx context.Context, dir string) error {
	cancelled := make(chan order, 1)
	s := shop{paying: func(string) bool { return false }, cancel: func(o order) error { cancelled <- o; return nil }}
	unpaid, err := s.open(ctx, dir, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(unpaid.Set(ctx, "order-7", order{"order-7", 4200}, time.Second), unpaid.Close(ctx)); err != nil {
		return err
	}
	fmt.Println("order-7 is placed, and the shop restarts")

	if unpaid, err = s.open(ctx, dir, nil); err != nil {
		return err
	}
	fmt.Printf("cancelled %+v\n", <-cancelled)
	return unpaid.Close(ctx)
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
