package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var kills = flag.Int("kills", 5, "how often the kill test kills its shop")

// trade is what the test binary is when the kill test starts it. Its customers pay at about the deadline.
func trade(o orders, where durable.Options[int], run string) error {
	ctx := context.Background()
	s := &shop{orders: o, payWithin: 500 * time.Millisecond, paying: func(string) bool { return false }}
	if err := s.open(ctx, where); err != nil {
		return err
	}
	for i := 0; i < 10_000; i++ {
		if <-time.After(5 * time.Millisecond); run == "last" {
			continue
		}
		id := fmt.Sprint(run, "-", i)
		if err := s.place(ctx, id, 4200); errors.Is(err, context.DeadlineExceeded) {
			continue
		} else if err != nil {
			return err
		}
		time.AfterFunc(s.payWithin-50*time.Millisecond+rand.N(100*time.Millisecond), func() {
			if inTime, _ := s.pay(ctx, id); inTime {
				fmt.Println("accepted", id)
			}
		})
	}
	return nil
}

func TestEveryOrderIsPaidOrReleasedWhileTheShopIsKilled(t *testing.T) {
	testproc.Slow(t)
	for _, kind := range []string{"directory", "redis"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			o, dir, redis := orders(t.TempDir()), t.TempDir(), ""
			if kind == "redis" {
				dir, redis = "", testproc.StartRedis(t).URL()
			}
			self, err := os.Executable()
			require.NoError(t, err)
			var output string
			for i := range *kills {
				shop := testproc.Start(t, exec.Command(self, "trade", string(o), dir, redis, fmt.Sprint(i)))
				shop.Await(t, "accepted", 10+i%7)
				shop.Kill()
				output += shop.Output()
			}
			testproc.Start(t, exec.Command(self, "trade", string(o), dir, redis, "last"))
			testproc.Eventually(t, func() bool { return len(rows(t, o, "*.unpaid")) == 0 })

			for _, accepted := range regexp.MustCompile(`accepted (\S+)\n`).FindAllStringSubmatch(output, -1) {
				assert.FileExists(t, o.row(accepted[1], paid))
			}
			assert.NotEmpty(t, rows(t, o, "*.released"))
			t.Log(len(rows(t, o, "*.paid")), "paid,", len(rows(t, o, "*.released")), "released")
		})
	}
}
