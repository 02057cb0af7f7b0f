package restserver_test

import (
	"encoding/base64"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTokenGuardsEverythingButHealth(t *testing.T) {
	r := newRig(t, options{Token: "s3cret"})
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	for _, path := range []string{"/object/a", "/ping", "/events", "/default/a", "/nobody/a", "/metrics", "/openapi.yaml", "/manage/namespaces", "/"} {
		for _, wrong := range []string{"", "Bearer", "Bearer s3cre", "s3cret", basic("s3cret:")} {
			assert.Contains(t, r.want(401, "GET "+path, "", "Authorization", wrong).header.Get("WWW-Authenticate"), "Bearer")
		}
	}
	for _, right := range []string{"Bearer s3cret", "bearer s3cret", basic("anyone:s3cret")} {
		r.want(200, "GET /ping", "", "Authorization", right)
	}
	r.want(200, "GET /healthz", "")
	assert.NotContains(t, r.logged(), "s3cre")
}

func TestCrossSiteRequestsAreRefused(t *testing.T) {
	r := newRig(t, options{})
	for _, marked := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Origin", "http://other.example"}, {"Origin", "null"}} {
		r.want(403, "GET /set?a=1", "", marked...)
		r.want(403, "POST /object/a", "1", marked...)
	}
	for _, marked := range [][]string{{"Sec-Fetch-Site", "same-origin"}, {"Sec-Fetch-Site", "none"}, {"Origin", "http://example.com"}} {
		r.want(404, "GET /object/a", "", marked...)
	}
}
