package main

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// certificate is the key pair that new connections get. Without files there is none.
type certificate struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]
}

func (c *certificate) load() error {
	if c.certFile == "" {
		return nil
	}
	pair, err := textfile.ReadKeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("--tls-cert %s and --tls-key %s: %w", c.certFile, c.keyFile, err)
	}
	c.current.Store(&pair)
	return nil
}

func (c *certificate) reload(log *slog.Logger) {
	switch err := c.load(); {
	case err != nil:
		log.Error("cannot reload the TLS certificate, so the old one stays", "error", err)
	case c.certFile == "":
		log.Info("going on after SIGHUP, with no TLS certificate to reload")
	default:
		log.Info("reloaded the TLS certificate")
	}
}

func (c *certificate) config() *tls.Config {
	return &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
		MinVersion:     tls.VersionTLS12,
	}
}
