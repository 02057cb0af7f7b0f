// Package webhook is the function that the server's dispatcher calls: it posts an event to a
// receiver, and reads the verdict from its answer.
package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Settings is restserver.Webhook.
type Settings struct {
	URL, Secret, PreviousSecret, CAFile string
	Unsigned                            bool
	Headers                             string
}

// Endpoint is a receiver.
type Endpoint struct {
	url     string
	keys    [][]byte // none if it is unsigned
	headers http.Header
	excerpt excerpter
	roots   *x509.CertPool
}

// NewEndpoint checks a receiver's settings. Its errors quote no URL or secret.
func NewEndpoint(s Settings) (e Endpoint, err error) {
	u := wire.HTTPURL(s.URL)
	if u == nil {
		return e, errors.New("url must be an http:// or https:// URL")
	}
	if e.headers, err = ParseHeaders(s.Headers); err != nil {
		return e, fmt.Errorf("headers: %w", err)
	} else if u.User != nil && e.headers["Authorization"] != nil {
		return e, errors.New("the URL's user and the header Authorization cannot both be sent")
	}
	e.url, e.excerpt = s.URL, newExcerpter(secretsOf(s, u, e.headers))
	if !s.Unsigned || s.Secret+s.PreviousSecret != "" {
		err = e.addKey("secret", s.Secret)
	}
	if err == nil && s.PreviousSecret != "" {
		err = e.addKey("previousSecret", s.PreviousSecret)
	}
	if err != nil || s.CAFile == "" {
		return e, err
	}
	if u.Scheme != "https" {
		return e, errors.New("ca needs an https:// URL")
	}
	if e.roots, err = textfile.ReadAuthorities(s.CAFile); err != nil {
		return e, fmt.Errorf("ca: %w", err)
	}
	return e, nil
}

func (e *Endpoint) addKey(name, secret string) error {
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(secret, "whsec_"), "="))
	if err != nil || len(key) == 0 {
		return fmt.Errorf(`%s must be "whsec_" and base64, as from: echo whsec_$(openssl rand -base64 32)`, name)
	}
	e.keys = append(e.keys, key)
	return nil
}

// WarnIfWeak logs a secret that is shorter than Standard Webhooks asks for, or is missing though the
// receiver is on another machine.
func (e Endpoint) WarnIfWeak(log *slog.Logger) {
	const least = 24
	if len(e.keys) == 0 && !wire.IsLoopback(wire.HTTPURL(e.url).Hostname()) {
		log.Warn("a webhook is unsigned and not on loopback, so no signature tells its receiver that a call is ours: give it a secret, as with --webhook-secret")
	}
	for _, key := range e.keys {
		if len(key) < least {
			log.Warn("a webhook's secret is short, and should have 24 bytes or more", "bytes", len(key))
		}
	}
}

// sign follows Standard Webhooks 1.0. Without a key there is still the ID, by which a receiver knows a repeat.
func (e Endpoint) sign(h http.Header, id string, at time.Time, body []byte) {
	timestamp := strconv.FormatInt(at.Unix(), 10)
	signatures := make([]string, len(e.keys))
	for i, key := range e.keys {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(id + "." + timestamp + "."))
		mac.Write(body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	h.Set("Webhook-Id", id)
	h.Set("Webhook-Timestamp", timestamp)
	if len(signatures) > 0 {
		h.Set("Webhook-Signature", strings.Join(signatures, " "))
	}
}

// maxAnswer is what an answer may have besides an echo of the request.
const maxAnswer = 1 << 20

// unloggedLead starts the excerpt of a 2xx answer, which is listed but not logged: a receiver
// that has accepted an event often echoes its value.
const unloggedLead = "; it was: "

// post returns the start of a 2xx answer's body, if that is wanted. Its errors end up in
// logs and events, so they leave out the URL, which may hold a secret.
func (e Endpoint) post(ctx context.Context, transport http.RoundTripper, id string, clk clock.Clock, body []byte, wanted bool) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("the URL is invalid")
	}
	maps.Copy(req.Header, e.headers)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "cacherd")
	e.sign(req.Header, id, clk.Now(), body)
	client := http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := client.Do(req)
	var failure *url.Error
	if errors.As(err, &failure) {
		return nil, failure.Err
	}
	defer resp.Body.Close()
	limit := maxAnswer + 2*len(body)
	answer, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1)) // also so that the connection can be used again
	switch {
	case resp.StatusCode/100 != 2:
		reason := fmt.Sprint("the receiver answered ", resp.StatusCode, e.excerpt.after(": ", answer))
		wait := retryAfter(resp.Header.Get("Retry-After"), clk.Now())
		return nil, dispatcher.Refusal{Reason: reason, Wait: wait, Final: resp.StatusCode == http.StatusGone}
	case !wanted:
		return nil, nil
	case len(answer) > limit && bytes.HasPrefix(bytes.TrimLeft(answer, "\ufeff \t\r\n"), []byte("{")):
		return nil, fmt.Errorf("the answer may hold a verdict, but is over %d bytes long%s", limit, e.excerpt.after(unloggedLead, answer))
	default:
		return answer, err
	}
}

// retryAfter reads seconds or a date, and is 0 for anything else.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(at.Sub(now), 0)
	}
	return 0
}
