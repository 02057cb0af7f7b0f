// Token keeps an access token fresh, so that no reader ever waits for one.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

const key = "api"

// keepFresh fetches a token now, and again each time that refreshAfter has
// passed. Choose that well short of the token's real lifetime. Time in which the host
// sleeps does not count, so after that a reader may get a token that has expired.
func keepFresh(clk clock.Clock, refreshAfter time.Duration, fetch func() (string, error)) (*cacher.Cache[string, string], error) {
	token, err := fetch()
	if err != nil {
		return nil, err
	}
	c, err := cacher.New(cacher.Options[string, string]{
		Clock: clk, Interval: refreshAfter / 10,
		ServeStale: true, // readers get the old token during the fetch
	})
	if err != nil {
		return nil, err
	}
	return c, c.Set(key, token, refreshAfter, cacher.OnTimeout(func(t cacher.Timeout[string, string]) cacher.Verdict {
		fresh, err := fetch()
		if err != nil {
			return t.Keep() // try again on the next tick
		}
		return t.Refresh(fresh, cacher.DefaultTTL)
	}))
}

func main() {
	issued := 0
	c, err := keepFresh(nil, 300*time.Millisecond, func() (string, error) {
		issued++
		return fmt.Sprint("token-", issued), nil
	})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	for range 5 {
		token, _ := c.Get(key)
		fmt.Println(token)
		time.Sleep(200 * time.Millisecond)
	}
}
