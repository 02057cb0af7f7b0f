package cacher_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

// must keeps the examples short.
func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example() {
	clock := clocktest.New() // leave Clock out for real time
	orders := must(cacher.New(cacher.Options[string, string]{
		Clock: clock,
		OnTimeout: func(t cacher.Timeout[string, string]) cacher.Verdict {
			if t.Value == "paying" {
				fmt.Println("extend", t.Key)
				return t.Renew(time.Minute)
			}
			fmt.Println("cancel", t.Key)
			return t.Expire()
		},
	}))
	defer orders.Close()

	_ = orders.Set("order-1", "unpaid", 15*time.Minute)
	_ = orders.Set("order-2", "paying", 15*time.Minute)
	clock.Advance(15 * time.Minute)
	fmt.Println(orders.Len(), "left")
	// Output:
	// cancel order-1
	// extend order-2
	// 1 left
}

func ExampleOnTimeout() {
	clock := clocktest.New()
	c := must(cacher.New(cacher.Options[string, int]{Clock: clock}))
	defer c.Close()

	_ = c.Set("retry", 1, time.Second, cacher.OnTimeout(func(t cacher.Timeout[string, int]) cacher.Verdict {
		fmt.Println("attempt", t.Value)
		if t.Value == 3 {
			return t.Expire()
		}
		return t.Refresh(t.Value+1, time.Second<<t.Value)
	}))
	clock.Advance(time.Minute)
	// Output:
	// attempt 1
	// attempt 2
	// attempt 3
}

func ExampleOnKickout() {
	c := must(cacher.New(cacher.Options[string, int]{Max: 1, MaxStrategy: policies.LRU}))
	defer c.Close()

	_ = c.Set("a", 1, cacher.Forever, cacher.OnKickout(func(e cacher.Entry[string, int]) {
		fmt.Println("no room for", e.Key)
	}))
	_ = c.Set("b", 2, cacher.Forever)
	// Output: no room for a
}

func ExampleCache_Touch() {
	clock := clocktest.New()
	sessions := must(cacher.New(cacher.Options[string, string]{Clock: clock, TTL: time.Minute}))
	defer sessions.Close()

	_ = sessions.Set("s1", "cart", cacher.DefaultTTL)
	clock.Advance(59 * time.Second)
	fmt.Println(sessions.Touch("s1", cacher.DefaultTTL))
	clock.Advance(59 * time.Second)
	fmt.Println(sessions.Pop("s1"))
	// Output:
	// true
	// cart true
}

func ExampleCache_Update() {
	requests := must(cacher.New(cacher.Options[string, int]{}))
	defer requests.Close()

	for range 2 { // counts within a window of one minute from the first request
		fmt.Println(requests.Update("client-1", time.Minute, func(n int, _ bool) (int, cacher.Action) {
			return n + 1, cacher.StoreKeepDeadline
		}))
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
}

func ExampleCache_GetOrLoad() {
	c := must(cacher.New(cacher.Options[string, int]{}))
	defer c.Close()

	load := func(_ context.Context, key string) (int, error) {
		fmt.Println("loading", key)
		return len(key), nil
	}
	for range 2 {
		fmt.Println(c.GetOrLoad(context.Background(), "four", time.Minute, load))
	}
	// Output:
	// loading four
	// 4 <nil>
	// 4 <nil>
}

func ExampleCache_Snapshot() {
	c := must(cacher.New(cacher.Options[string, int]{}))
	defer c.Close()
	_ = c.Set("a", 1, time.Hour)

	var file bytes.Buffer
	must(c.Snapshot().WriteTo(&file))
	c.RemoveAll()

	snapshot := must(cacher.ReadSnapshot[string, int](&file))
	fmt.Println(c.Restore(snapshot))
	fmt.Println(c.Get("a"))
	// Output:
	// <nil>
	// 1 true
}
