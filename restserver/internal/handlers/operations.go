package handlers

import (
	"net/http"
)

// This file has the routes for operators.

const healthRoute = "healthz"

// serveHealth says only that the process serves. A restart would not mend a
// store or a node that is down, so those show in the metrics instead.
func serveHealth(x *exchange) error {
	x.send(http.StatusOK, textType, []byte("ok\n"))
	return nil
}

func (s *Server) serveOpenAPI(x *exchange) error {
	x.send(http.StatusOK, []string{"application/yaml"}, s.OpenAPI)
	return nil
}

func adapt(h http.Handler) func(*exchange) error {
	return func(x *exchange) error {
		h.ServeHTTP(x, x.r)
		return nil
	}
}
