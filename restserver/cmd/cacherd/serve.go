package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/internal/settings"
	"github.com/cacherkit/cacherkit/restserver/internal/textfile"
)

// serve runs the plan until ctx ends, then drains.
func serve(ctx context.Context, plan *settings.Plan) (err error) {
	log := plan.Options.Logger
	var certificates []tls.Certificate
	if plan.TLSCert != "" {
		pair, err := textfile.ReadKeyPair(plan.TLSCert, plan.TLSKey)
		if err != nil {
			return fmt.Errorf("--tls-cert %s and --tls-key %s: %w", plan.TLSCert, plan.TLSKey, err)
		}
		certificates = append(certificates, pair)
	}

	// The ports come first: a second copy of a running server must fail before
	// it touches that server's backups.
	var listeners []net.Listener
	for _, l := range plan.Listeners {
		listener, err := net.Listen("tcp", l.Addr)
		if err != nil {
			return err
		}
		defer listener.Close()
		listeners = append(listeners, listener)
	}
	cache, err := restserver.New(plan.Options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cache.Close()) }()

	var servers []*http.Server
	defer func() { drain(plan, cache, servers) }()
	failed := make(chan error, len(listeners))
	for i, listener := range listeners {
		server, attrs := plan.NewServer(), []slog.Attr{}
		server.Handler, server.ErrorLog = cache, slog.NewLogLogger(log.Handler(), slog.LevelWarn)
		if name := plan.Listeners[i].Namespace; name != "" {
			if server.Handler, err = cache.NodeHandler(name); err != nil {
				return err
			}
			attrs = append(attrs, slog.String("namespace", name))
		}
		servers = append(servers, server)
		url := "http://" + listener.Addr().String()
		if certificates == nil {
			go func() { failed <- server.Serve(listener) }()
		} else {
			url = "https://" + listener.Addr().String()
			server.TLSConfig = &tls.Config{Certificates: certificates, MinVersion: tls.VersionTLS12}
			go func() { failed <- server.ServeTLS(listener, "", "") }()
		}
		log.LogAttrs(ctx, slog.LevelInfo, "listening", append(attrs, slog.String("url", url))...)
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		log.Info("shutting down")
		return nil
	}
}

func drain(plan *settings.Plan, cache *restserver.Server, servers []*http.Server) {
	cache.EndStreams()
	ctx, cancel := context.WithTimeout(context.Background(), plan.ShutdownTimeout)
	defer cancel()
	var wg sync.WaitGroup
	for _, server := range servers {
		wg.Go(func() {
			if server.Shutdown(ctx) != nil {
				plan.Options.Logger.Warn("cutting off requests that outlasted the shutdown timeout")
				_ = server.Close()
			}
		})
	}
	wg.Wait()
}
