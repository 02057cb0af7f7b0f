// Strategies writes a fourth item to a cache with three slots, under each of cacherjs's strategies.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

func overfill(strategy policies.Strategy) {
	c, err := cacher.New(cacher.Options[string, int]{
		Max: 3, MaxStrategy: strategy,
		OnKickout: func(e cacher.Entry[string, int]) { fmt.Println(strategy, "kicks out", e.Key) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	_ = c.Set("first", 1, time.Hour)
	_ = c.Set("soonest", 2, time.Minute)
	_ = c.Set("last", 3, time.Hour)
	if err := c.Set("extra", 4, time.Hour); err != nil {
		fmt.Println(strategy, "refuses the write:", err)
	}
}

func main() {
	overfill(policies.NoAdd)
	overfill(policies.ClosestTTL)
	overfill(policies.OldestFirst)
	overfill(policies.NewestFirst)
}
