package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestCacheServesBesideTheAppsOwnRoutes(t *testing.T) {
	clk := clocktest.New()
	app, cache, err := newApp(clk)
	require.NoError(t, err)
	defer cache.Close()

	app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, "/cache/object/a%2Fb?ttl=60", strings.NewReader("dark")))
	assert.HTTPBodyContains(t, app.ServeHTTP, http.MethodGet, "/", nil, "the app itself")
	assert.HTTPBodyContains(t, app.ServeHTTP, http.MethodGet, "/cache/object/a/b", nil, "dark")
	clk.Advance(time.Minute)
	assert.HTTPStatusCode(t, app.ServeHTTP, http.MethodGet, "/cache/object/a/b", nil, http.StatusNotFound)
}
