package restserver

import "github.com/go-chi/chi/v5"

// Patterns lets tests check the OpenAPI description against the routes.
func (s *Server) Patterns() (patterns []string) {
	for _, route := range s.router.(chi.Routes).Routes() {
		patterns = append(patterns, route.Pattern)
	}
	return patterns
}

// OpenStreams lets tests wait for a subscriber's place to be free.
func (s *Server) OpenStreams() int64 { return s.handlers.Subscribers() }
