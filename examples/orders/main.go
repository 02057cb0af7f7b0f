// Orders cancels unpaid orders, and extends those whose payment is in progress.
// The cache holds each order until it is due, and then asks the shop by webhook.
package main

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log"
	"net/http/httptest"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

// start runs the shop and a cache server on loopback. In production the second
// is cacherd, with the hook and the namespace in its config file.
func start(clk clock.Clock, s shop, payWithin time.Duration) (orders *client.Client, stop func(), err error) {
	s.key, s.now = []byte(rand.Text()), clk.Now
	if s.answers, err = cacher.New(cacher.Options[string, string]{Clock: clk}); err != nil {
		return nil, nil, err
	}
	receiver := httptest.NewServer(s)
	cache, err := restserver.New(restserver.Options{
		Clock:      clk,
		Hooks:      map[string]restserver.Webhook{"shop": {URL: receiver.URL, Secret: "whsec_" + base64.StdEncoding.EncodeToString(s.key)}},
		Namespaces: map[string]restserver.Namespace{"orders": {TTL: payWithin, OnTimeout: "shop"}},
	})
	if err != nil {
		receiver.Close()
		return nil, nil, err
	}
	server := httptest.NewServer(cache)
	c, err := client.New(server.URL, client.Options{HTTPClient: server.Client()})
	if err != nil {
		return nil, nil, err
	}
	return c.Namespace("orders"), func() { _ = cache.Close(); server.Close(); receiver.Close(); s.answers.Close() }, nil
}

func main() {
	orders, stop, err := start(clock.New(), shop{
		extension: time.Minute,
		paying:    func(order string) bool { return order == "order-2" },
		cancel:    func(order string, details json.RawMessage) { fmt.Printf("cancelled %s: %s\n", order, details) },
	}, 300*time.Millisecond)
	if err != nil {
		log.Fatal(err)
	}
	defer stop()

	ctx := context.Background()
	for _, order := range []string{"order-1", "order-2", "order-3"} {
		_, _ = orders.Put(ctx, order, []byte(`{"total":42}`), client.PutOptions{})
	}
	_ = orders.Delete(ctx, "order-3") // tidies up, once its row says that it is paid
	time.Sleep(time.Second)
	if o, err := orders.Get(ctx, "order-2"); err == nil {
		fmt.Println("order-2 has another", o.TTL.Round(10*time.Second))
	}
}
