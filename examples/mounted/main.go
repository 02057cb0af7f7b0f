// Mounted serves the cache under /cache in an existing chi app.
//
//	curl -d '{"theme":"dark"}' '127.0.0.1:8080/cache/object/prefs?ttl=60'
//	curl 127.0.0.1:8080/cache/object/prefs
package main

import (
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/go-chi/chi/v5"

	"github.com/cacherkit/cacherkit/restserver"
)

func newApp(clk clock.Clock) (http.Handler, *restserver.Server, error) {
	cache, err := restserver.New(restserver.Options{Clock: clk, Default: restserver.Namespace{Slots: 1000, TTL: time.Hour}})
	if err != nil {
		return nil, nil, err
	}
	app := chi.NewRouter()
	app.Get("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "the app itself") })
	app.Mount("/cache", cache)
	return app, cache, nil
}

func main() {
	app, cache, err := newApp(nil)
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: app, ReadTimeout: time.Minute}
	server.RegisterOnShutdown(cache.EndStreams)
	log.Print("listening on http://", server.Addr)
	log.Print(server.ListenAndServe())
}
