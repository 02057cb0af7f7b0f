package textfile

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// ReadAuthorities returns the certificates of a PEM file, as a pool to trust.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	text, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// ReadKeyPair returns a certificate and its key from PEM files, which may be the same.
func ReadKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	cert, err := readPEM(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readPEM(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}

// readPEM allows any code page, since only comments can be other than ASCII.
func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = ToUTF8(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// Files that were joined, as chains are, have a mark before each part.
	return bytes.ReplaceAll(data, []byte("\ufeff"), nil), nil
}
