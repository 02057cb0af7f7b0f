package redisconn

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// tlsConfig reads a URL's parameters, and the files that they name.
func tlsConfig(query url.Values) (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if config.InsecureSkipVerify, err = strconv.ParseBool(cmp.Or(query.Get("skip_verify"), "false")); err != nil {
		return nil, errors.New("skip_verify must be true or false")
	} else if config.InsecureSkipVerify && query.Has("ca") {
		return nil, errors.New("skip_verify would ignore ca, so give one of them")
	}
	if query.Has("ca") {
		if config.RootCAs, err = textfile.ReadAuthorities(query.Get("ca")); err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
	}
	if query.Has("cert") || query.Has("key") {
		config.GetClientCertificate = renewable(query.Get("cert"), query.Get("key"))
		if _, err := config.GetClientCertificate(nil); err != nil {
			return nil, fmt.Errorf("cert and key: %w", err)
		}
	}
	return config, nil
}

// renewable reads the files for each connection. While they make no pair, as halfway through a renewal, the last pair serves.
func renewable(certPath, keyPath string) func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	var last atomic.Pointer[tls.Certificate]
	return func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := textfile.ReadKeyPair(certPath, keyPath)
		if err == nil {
			last.Store(&pair)
		} else if last.Load() == nil {
			return nil, err
		}
		return last.Load(), nil
	}
}
