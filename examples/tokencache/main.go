// Tokencache fetches one access token per scope, and keeps it for as long as its issuer says.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

type token struct {
	text      string
	expiresIn time.Duration
}

type tokens struct {
	cache *cacher.Cache[string, token]
	fetch func(ctx context.Context, scope string) (token, error)
}

func newTokens(clk clock.Clock, fetch func(context.Context, string) (token, error)) (tokens, error) {
	c, err := cacher.New(cacher.Options[string, token]{
		Clock:    clk,
		TTLFunc:  func(_ string, t token) time.Duration { return t.expiresIn * 9 / 10 },
		Interval: time.Minute, // without callbacks, the loop only frees memory
		Workers:  1,           // loads run on goroutines of their own
	})
	return tokens{c, fetch}, err
}

func (t tokens) get(ctx context.Context, scope string) (token, error) {
	return t.cache.GetOrLoad(ctx, scope, cacher.DefaultTTL, t.fetch)
}

func main() {
	issued := 0
	t, err := newTokens(nil, func(_ context.Context, scope string) (token, error) {
		issued++
		return token{fmt.Sprint(scope, "-", issued), 400 * time.Millisecond}, nil
	})
	if err != nil {
		log.Fatal(err)
	}
	defer t.cache.Close()
	for range 5 {
		got, err := t.get(context.Background(), "read")
		fmt.Println(got.text, err)
		time.Sleep(150 * time.Millisecond)
	}
}
