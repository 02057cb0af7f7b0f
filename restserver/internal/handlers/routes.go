package handlers

import (
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/cacherkit/cacherkit/restserver/internal/console"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// family is routes that are timed together and render errors alike.
type family struct {
	name    string
	fail    func(*exchange, *failure)
	methods []string
	serve   func(*exchange) error
}

// finder returns the namespace that a request is for, or nil if it needs none.
type finder func(*exchange) (*namespace, error)

// routes serves root at the root, and the named namespaces by name. initial is where
// clients are told to start.
func (s *Server) routes(root *namespace, named map[string]*namespace, initial string) http.Handler {
	var (
		read = []string{http.MethodGet, http.MethodHead}
		post = []string{http.MethodPost}
		rest = []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete}

		object   = family{"object", failAsProblem, append(slices.Clip(rest), http.MethodPatch), s.serveObject}
		commands = family{commandRoute, failInEnvelope, []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete}, s.serveCommand}
		stream   = family{streamRoute, failInStream, []string{http.MethodGet}, s.serveStream}
		smitty   = family{"smitty", failAsText, rest, s.serveSmitty}
	)
	none := func(*exchange) (*namespace, error) { return nil, nil }
	atRoot := func(*exchange) (*namespace, error) { return root, nil }
	byName := func(x *exchange) (*namespace, error) {
		name := x.param("ns")
		if ns := named[name]; ns != nil {
			return ns, nil
		}
		return nil, failf(http.StatusNotFound, "Namespace %.64s not found", name).as(wire.CodeNoNamespace)
	}

	// Each route takes every method, and answers 405 itself. Otherwise chi would
	// go on to a looser pattern, such as Smitty's.
	mux := chi.NewRouter()
	route := func(pattern string, h http.Handler) {
		mux.Handle(pattern, h)
		mux.Handle(pattern+"/", h)
	}
	for prefix, find := range map[string]finder{"": atRoot, "/ns/{ns}": byName} {
		mux.Handle(prefix+"/object/*", s.handle(object, find))
		route(prefix+"/events", s.handle(stream, find))
		route(prefix+"/{command}", s.handle(commands, find))
	}
	for _, prefix := range []string{"", "/v1"} {
		mux.Handle(prefix+"/{ns}/*", s.handle(smitty, byName))
		route(prefix+"/manage/{ns}/info", s.handle(family{"manage", failAsText, read, s.serveInfo}, byName))
		route(prefix+"/manage/{ns}/flush", s.handle(family{"manage", failAsText, post, s.serveFlush}, byName))
		route(prefix+"/manage/namespaces", s.handle(family{"manage", failAsText, read, listing(named, initial)}, none))
	}
	const deliveries = "/manage/{ns}/deliveries"
	route(deliveries, s.handle(family{"manage", failAsProblem, read, listDeliveries}, byName))
	route(deliveries+"/totals", s.handle(family{"manage", failAsProblem, read, countDeliveries}, byName))
	route(deliveries+"/retry", s.handle(family{"manage", failAsProblem, post, retryFailed}, byName))
	route(deliveries+"/{id}", s.handle(family{"manage", failAsProblem, []string{http.MethodDelete}, discardDelivery}, byName))
	route(deliveries+"/{id}/retry", s.handle(family{"manage", failAsProblem, post, retryDelivery}, byName))
	route("/manage/{ns}/objects", s.handle(family{"manage", failAsProblem, read, s.listObjects}, byName))
	for _, name := range console.Names {
		route("/manage/"+name, s.handle(family{consoleRoute, failAsProblem, read, s.consoleFile(name)}, none))
	}
	route("/healthz", s.handle(family{healthRoute, failAsProblem, read, serveHealth}, none))
	route("/metrics", s.handle(family{"metrics", failAsProblem, read, adapt(s.Metrics.Handler())}, none))
	route("/openapi.yaml", s.handle(family{"openapi", failAsProblem, read, s.serveOpenAPI}, none))
	mux.MethodNotAllowed(s.handle(object, atRoot)) // a method that chi does not know
	mux.NotFound(s.handle(family{"unknown", failAsProblem, nil, nil}, func(*exchange) (*namespace, error) {
		return nil, failf(http.StatusNotFound, "there is no such route; /openapi.yaml lists them")
	}))
	return mux
}

// handle is the way of every request: guards, namespace, handler, error, timing.
func (s *Server) handle(f family, find finder) http.HandlerFunc {
	timer := s.Metrics.Route(f.name)
	return func(w http.ResponseWriter, r *http.Request) {
		began := time.Since(processStart)
		x := &exchange{ResponseWriter: w, r: r, limits: &s.Limits, upload: upload{total: &s.uploads, limit: s.Limits.UploadBytes}}
		if err := s.dispatch(x, &f, find); err != nil && x.status == 0 {
			f.fail(x, x.prepareFailure(err))
		}
		if f.name != streamRoute || x.status != http.StatusOK {
			timer.Observe(max(x.status, http.StatusOK), time.Since(processStart)-began)
		}
	}
}

// processStart lets a request be timed by the monotonic clock alone.
var processStart = time.Now()

func (s *Server) dispatch(x *exchange, f *family, find finder) (err error) {
	defer func() {
		x.upload.release()
		if p := recover(); p != nil {
			if abort, ok := p.(error); ok && errors.Is(abort, http.ErrAbortHandler) {
				panic(p)
			}
			s.Logger.Error("a request panicked", "route", f.name, "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = failf(http.StatusInternalServerError, "the request panicked; see the server's log")
		}
	}()
	if f.name != healthRoute {
		if err = s.Hosts.check(x.r.Host); err != nil {
			return err
		}
	}
	if f.name != healthRoute && f.name != consoleRoute { // which holds no data, and asks for the token
		if err = s.guard(x); err != nil {
			return err
		}
	}
	if x.ns, err = find(x); err != nil {
		return err
	}
	if !slices.Contains(f.methods, x.r.Method) {
		x.Header().Set("Allow", strings.Join(f.methods, ", "))
		return failf(http.StatusMethodNotAllowed, "%.20s is not allowed here", x.r.Method)
	}
	if x.ns != nil && x.ns.node != nil {
		return s.forward(x, f.name)
	}
	return f.serve(x)
}
