// Command bare is the yardstick for cacherd: a chi route that returns 100 fixed
// bytes, on a server without timeouts.
package main

import (
	"bytes"
	"log"
	"net/http"
	"os"

	"github.com/go-chi/chi/v5"
)

func main() {
	value := bytes.Repeat([]byte("x"), 100)
	mux := chi.NewRouter()
	mux.Get("/object/{key}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = w.Write(value)
	})
	log.Fatal(http.ListenAndServe(os.Args[1], mux))
}
