// Package webhook delivers a store's pending events, and settles each with its
// receiver's answer.
package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Endpoint is a receiver.
type Endpoint struct {
	url string
	key []byte
}

// NewEndpoint checks a receiver's URL and secret. Its errors quote neither.
func NewEndpoint(address, secret string) (Endpoint, error) {
	if wire.HTTPURL(address) == nil {
		return Endpoint{}, errors.New("url must be an http:// or https:// URL")
	}
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(secret, "whsec_"), "="))
	if err != nil || len(key) == 0 {
		return Endpoint{}, errors.New(`secret must be "whsec_" and base64, as from: echo whsec_$(openssl rand -base64 32)`)
	}
	return Endpoint{address, key}, nil
}

// sign follows Standard Webhooks 1.0.
func (e Endpoint) sign(h http.Header, id string, at time.Time, body []byte) {
	timestamp := strconv.FormatInt(at.Unix(), 10)
	mac := hmac.New(sha256.New, e.key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	h.Set("Webhook-Id", id)
	h.Set("Webhook-Timestamp", timestamp)
	h.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
}

const maxAnswer = 64 << 10

// post returns the start of a 2xx answer's body. Its errors end up in logs and
// events, so they leave out the URL, which may hold a secret.
func (e Endpoint) post(ctx context.Context, transport http.RoundTripper, id string, at time.Time, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("the URL is invalid")
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "cacherd")
	e.sign(req.Header, id, at, body)
	client := http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := client.Do(req)
	var failure *url.Error
	if errors.As(err, &failure) {
		return nil, failure.Err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if resp.StatusCode/100 != 2 {
		return nil, fmt.Errorf("the receiver answered %d", resp.StatusCode)
	}
	return answer, err
}
