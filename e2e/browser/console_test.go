package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
)

// billing returns a webhook that answers 410 until it is mended.
func billing(t *testing.T) (hooks map[string]restserver.Webhook, mended *atomic.Bool) {
	mended = &atomic.Bool{}
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusGone)
		}
		fmt.Fprint(w, `{"ttl": 600}`)
	}))
	t.Cleanup(receiver.Close)
	return map[string]restserver.Webhook{"billing": {URL: receiver.URL, Secret: "c2VjcmV0"}}, mended
}

func TestAnItemIsPutCountsDownTimesOutAndIsRetriedByKeyboard(t *testing.T) {
	hooks, mended := billing(t)
	r := newRig(t, restserver.Options{Token: "s3cret", Hooks: hooks, Default: restserver.Namespace{Slots: 10}, Delivery: restserver.Delivery{Timeout: time.Hour}})
	r.await("#login", "Token")
	r.fill("#token", "wrong")
	r.press("#login button")
	r.await("#problem", "token is missing or wrong")
	r.fill("#token", "s3cret")
	r.press("#login button")
	r.await("#stream", "Listening")

	for _, field := range [][2]string{{"#key", "order/7"}, {"#ttl", "soon"}, {"#value", `{"ids":[12345678901234567890]}`}, {"#hook", "billing"}} {
		r.fill(field[0], field[1])
	}
	r.press("#put button")
	r.await("#outcome", `Failed: ttl "soon"`)
	r.fill("#ttl", "50") // in place of the text, which the Tab key has selected
	r.press("#put button")
	r.await("#count", "1 of 10 items")
	r.await("#objects", `order/7\s+4\d\.\d s\s+{"ids":\[12345678901234567890]}`)
	r.await("#objects .left", `^4[0-8]\.`)
	r.await("#chart", `10 s to 1 min\s+1\s`)

	r.clock.Advance(45 * time.Second)
	r.await("#chart", `within 10 s\s+1\s`)
	r.press(`[data-action=Touch]`)
	r.await("#objects .left", `^4\d\.`)
	r.clock.Advance(50 * time.Second)
	r.await("#events", `(?s)hook_failed billing.*timeout.*{"ids":\[12345678901234567890]}`)
	r.await("#listed", "^0 found")
	r.await("#deliveries", `(?s)order/7.*failed: timeout to billing, 1 attempt\s+the receiver answered 410`)

	mended.Store(true)
	r.press(`[data-action=Retry]`)
	r.await("#objects", `order/7\s+9 min`)
	r.await("#undelivered", "None")
	r.MustReload().MustWaitLoad()
	r.await("#objects", `order/7`)
	r.press(`[data-action=Delete]`)
	r.await("#count", "0 of 10 items")
}

func TestKeysValuesAndErrorsAreShownAsText(t *testing.T) {
	const markup = `<img src=x onerror="document.title='run'"><b>?#%2F</b>`
	r := newRig(t, restserver.Options{Namespaces: map[string]restserver.Namespace{"console": {}}})
	r.await("#stream", "Listening")
	r.call("PUT", "/ns/console/object/"+url.PathEscape(markup)+"?ttl=60", markup)
	r.call("PUT", "/ns/console/object/%FF", "\xfe\x00")
	r.MustElement("#namespace").MustSelect("console")
	twice := "(?s)" + regexp.QuoteMeta(markup) + ".*" + regexp.QuoteMeta(markup)
	r.await("#objects", twice)
	r.press(`#objects li:first-child [data-action=View]`)
	r.await("#viewer[open]", twice)
	r.Keyboard.MustType(input.Escape)
	r.press(`#objects li:last-child [data-action=View]`)
	r.await("#viewer[open]", `(?s)\(base64\) /w==.*In hex: fe 00`)
	r.Keyboard.MustType(input.Escape)

	r.clock.Advance(time.Minute)
	r.await("#events", twice)
	r.fill("#key", "k")
	r.fill("#hook", "<b>x</b>")
	r.press("#put button")
	r.await("#outcome", "<b>x</b>")
	assert.Empty(t, r.MustElements("img, b"))
	assert.Equal(t, "cacherd", r.MustInfo().Title)
}

func TestALargeNamespaceIsSampledAndSearched(t *testing.T) {
	r := newRig(t, restserver.Options{})
	for batch := range 3 {
		var form strings.Builder
		for i := range 1000 {
			fmt.Fprintf(&form, "k%d-%d=1&", batch, i)
		}
		r.call("POST", "/set", form.String())
	}
	r.await("#chart", `never\s+≈ 3,000`)
	r.await("#listed", "^The first 20,")
	r.press("#more")
	r.await("#listed", "^The first 60,")
	r.MustElement("#prefix").MustInput("k2-99")
	r.await("#listed", `^11 found\.$`)
}

func TestThePageFitsAPhoneAndFollowsTheColourScheme(t *testing.T) {
	hooks, _ := billing(t)
	r := newRig(t, restserver.Options{Hooks: hooks, Default: restserver.Namespace{Slots: 100}, Delivery: restserver.Delivery{Timeout: time.Hour}})
	r.await("#stream", "Listening")
	r.call("PUT", "/object/order-6?ttl=1&on_timeout=billing", `{"total":17}`)
	r.clock.Advance(time.Second)
	for i := range 60 {
		r.call("PUT", fmt.Sprintf("/object/session-%d?ttl=%d", i, 20+i*i), `{"user":1}`)
	}
	for i, ttl := range []string{"8", "95", "840"} {
		r.call("PUT", fmt.Sprintf("/object/order-%d?ttl=%s&on_timeout=billing", 7+i, ttl), fmt.Sprintf(`{"total":%d,"currency":"EUR"}`, 42+i*31))
	}
	r.MustElement("#prefix").MustInput("order-")
	r.await("#listed", "^3 found")
	r.await("#deliveries", "410")
	r.click("#objects li:nth-child(2) [data-action=Edit]")
	r.await("#current", "Calls billing")

	backgrounds := map[string]bool{}
	for _, scheme := range []string{"light", "dark"} {
		assert.NoError(t, proto.EmulationSetEmulatedMedia{Features: []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}.Call(r.Page))
		backgrounds[r.MustEval(`() => getComputedStyle(document.body).backgroundColor`).Str()] = true
		r.screenshot(scheme)
	}
	assert.Len(t, backgrounds, 2)

	r.call("PUT", "/object/order-"+strings.Repeat("long", 30), strings.Repeat("wide", 100))
	r.await("#listed", "^4 found")
	r.MustSetViewport(320, 640, 1, false)
	r.screenshot("phone")
	assert.LessOrEqual(t, r.MustEval(`() => document.documentElement.scrollWidth`).Int(), 320)
	assert.Greater(t, r.MustEval(`() => Math.min(...[...document.querySelectorAll('.key')].map((key) => key.clientWidth))`).Int(), 100)
}

func TestWhatANodeRefusesIsShownAsUnknown(t *testing.T) {
	node, err := restserver.New(restserver.Options{Node: "users", Namespaces: map[string]restserver.Namespace{"users": {}}})
	require.NoError(t, err)
	site := httptest.NewServer(node)
	t.Cleanup(func() { _ = node.Close(); site.Close() })
	r := newRig(t, restserver.Options{InitialNamespace: "users", Namespaces: map[string]restserver.Namespace{"users": {NodeURL: site.URL}}})
	r.call("PUT", "/ns/users/object/a", "1")
	r.await("#count", "^1 item")
	r.await("#problem", "the listing is off")
	r.await("#listed", "Not loaded")
	r.await("#estimate", "Not loaded")
}
