// Spread keeps items that are written together from expiring together.
package main

import (
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

func newPrices(clk clock.Clock, ttl time.Duration, expired func(product string)) (*cacher.Cache[string, int], error) {
	return cacher.New(cacher.Options[string, int]{
		Clock:   clk,
		TTLFunc: func(string, int) time.Duration { return ttl - rand.N(ttl/5) }, // never longer than ttl
		OnTimeout: func(t cacher.Timeout[string, int]) cacher.Verdict {
			expired(t.Key)
			return t.Expire()
		},
	})
}

func main() {
	prices, err := newPrices(nil, time.Hour, func(product string) { fmt.Println("fetch", product, "again") })
	if err != nil {
		log.Fatal(err)
	}
	defer prices.Close()
	for _, product := range []string{"tea", "rice", "salt"} {
		_ = prices.Set(product, 100, cacher.DefaultTTL)
		e, _ := prices.Peek(product)
		fmt.Println(product, "expires in", time.Until(e.Deadline).Round(time.Second))
	}
}
