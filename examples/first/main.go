// First renews a session once and then lets it go, and kicks another out of a full cache.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func main() {
	clock, renewed := clocktest.New(), false // a fake clock; leave Clock out for real time
	sessions, err := cacher.New(cacher.Options[string, int]{
		Clock: clock, Max: 1, MaxStrategy: policies.OldestFirst,
		OnKickout: func(e cacher.Entry[string, int]) { fmt.Println(e.Key, "is kicked out") },
		OnTimeout: func(t cacher.Timeout[string, int]) cacher.Verdict {
			if !renewed {
				renewed = true
				fmt.Println(t.Key, "is renewed")
				return t.Renew(time.Minute)
			}
			fmt.Println(t.Key, "has timed out")
			return t.Expire()
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sessions.Close()

	_ = sessions.Set("a", 1, time.Hour)
	_ = sessions.Set("b", 2, time.Hour) // the cache is full
	clock.Advance(time.Hour)            // returns once the callbacks that fell due have run
	fmt.Println(sessions.Get("b"))
	clock.Advance(time.Minute)
	fmt.Println(sessions.Get("b"))
}
