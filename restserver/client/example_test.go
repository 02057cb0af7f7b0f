package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http/httptest"
	"time"

	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func Example() {
	cache, err := restserver.New(restserver.Options{})
	if err != nil {
		log.Fatal(err)
	}
	server := httptest.NewServer(cache) // or cacherd
	defer server.Close()
	defer cache.Close()

	ctx := context.Background()
	c, _ := client.New(server.URL, client.Options{})
	for _, owner := range []string{"first", "second"} {
		_, err := c.Put(ctx, "lease", []byte(owner), client.PutOptions{TTL: time.Minute, IfAbsent: true})
		fmt.Println(owner, "must wait:", errors.Is(err, client.ErrPrecondition))
	}
	fmt.Println(c.Commands().Incr(ctx, client.Int("a", 1), client.Int("b", 10)))
	// Output:
	// first must wait: false
	// second must wait: true
	// [1 10] <nil>
}
