package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/restserver"
)

// server calls the server's handler, and then times the webhooks of keys that share a deadline.
func server() {
	var fired sync.WaitGroup
	fired.Add(keys)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		must(io.Copy(io.Discard, r.Body))
		fired.Done()
	}))
	defer receiver.Close()
	s := must(restserver.New(restserver.Options{
		DataDir: *dir, Hooks: map[string]restserver.Webhook{"h": {URL: receiver.URL, Unsigned: true}},
		Default: restserver.Namespace{Slots: 2 * keys, Store: redisURL(), OnTimeout: "h"},
	}))
	request := func(method, key string, ttl time.Duration, body []byte) {
		w := httptest.NewRecorder()
		s.ServeHTTP(w, httptest.NewRequest(method, fmt.Sprintf("http://127.0.0.1/object/%s?ttl=%dms", key, ttl.Milliseconds()), bytes.NewReader(body)))
		if w.Code != http.StatusOK {
			log.Fatal(method, ": ", w.Body)
		}
	}
	each(64, keys, func(i int) { request("PUT", keyOf(i), time.Hour, value) })
	for method, body := range map[string][]byte{"PUT": value, "PATCH": nil, "GET": nil} {
		measure(method, keys, time.Now(), func() {
			each(*callers, keys, func(int) { request(method, keyOf(rand.N(keys)), time.Hour, body) })
		})
	}
	deadline := storeUntil(keys, func(key string, deadline time.Time) { request("PATCH", key, time.Until(deadline), nil) })
	measure("Webhooks", keys, deadline, fired.Wait)
	check(s.Close())
}
