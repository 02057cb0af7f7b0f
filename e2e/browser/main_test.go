// Package browser tests the console in headless Chromium. It is a module of its own, so
// that the driver stays out of the library's go.mod.
package browser

import (
	"cmp"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

var screenshots = flag.String("screenshots", "", "a directory to write screenshots to")

func startChromium(t *testing.T) *rod.Browser {
	path, err := exec.LookPath(cmp.Or(os.Getenv("CHROMIUM"), "chromium"))
	if err != nil {
		require.Empty(t, os.Getenv("REQUIRE_CHROMIUM"), "chromium is not installed")
		t.Skip("chromium is not installed")
	}
	profile, err := os.MkdirTemp("", "chromium") //nolint:usetesting // its helper processes may still write there at the end
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(profile) })
	args := strings.Fields("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update " +
		"--disable-sync --disable-dev-shm-usage --remote-debugging-port=0")
	args = append(args, "--user-data-dir="+profile, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 { // it refuses to start otherwise
		args = append(args, "--no-sandbox")
	}
	cmd := exec.Command(path, args...)
	cmd.Env, cmd.WaitDelay = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + profile}, 1
	process, address := testproc.Start(t, cmd), regexp.MustCompile(`(ws://\S+)\n`)
	process.Await(t, "DevTools listening", 1)
	testproc.Eventually(t, func() bool { return address.MatchString(process.Output()) })
	browser := rod.New().ControlURL(address.FindStringSubmatch(process.Output())[1]).NoDefaultDevice()
	require.NoError(t, browser.Connect())
	t.Cleanup(func() { _ = browser.Close() })
	return browser
}

// rig is a server on the fake clock under /cache, and its console.
type rig struct {
	*rod.Page
	t      *testing.T
	clock  *clocktest.Clock
	server atomic.Pointer[restserver.Server]
	token  string
	site   *httptest.Server
	down   atomic.Bool // the site answers 502 for all but the page's own files

	slow sync.RWMutex // while it is locked, requests that change something wait

	mu                        sync.Mutex // guards the fields below
	urls, complaints, changes []string
}

// newRig calls each of before with the server, before it opens the page.
func newRig(t *testing.T, opts restserver.Options, before ...func(*rig)) *rig {
	r := &rig{t: t, clock: clocktest.New(), token: opts.Token}
	site := httptest.NewServer(http.StripPrefix("/cache", r))
	t.Cleanup(site.Close)
	r.start(opts)
	r.site = site
	for _, prepare := range before {
		prepare(r)
	}

	r.Page = startChromium(t).MustPage().Timeout(2 * testproc.Patience).WithPanic(func(cause any) { require.Fail(t, "the driver failed", "%v", cause) })
	go r.EachEvent(
		func(e *proto.NetworkRequestWillBeSent) { r.note(&r.urls, e.Request.URL) },
		func(e *proto.RuntimeExceptionThrown) { r.note(&r.complaints, e.ExceptionDetails.Exception.Description) },
		func(e *proto.LogEntryAdded) {
			if e.Entry.Source != proto.LogLogEntrySourceNetwork { // such as a 401
				r.note(&r.complaints, e.Entry.Text)
			}
		},
		func(*proto.PageJavascriptDialogOpening) {
			_ = proto.PageHandleJavaScriptDialog{Accept: true}.Call(r.Page)
		},
	)()
	require.NoError(t, proto.EmulationSetTimezoneOverride{TimezoneID: "UTC"}.Call(r.Page))
	require.NoError(t, proto.EmulationSetLocaleOverride{Locale: "en-GB"}.Call(r.Page))
	r.MustSetViewport(1100, 800, 1, false).MustNavigate(site.URL + "/cache/manage/console/").MustWaitLoad()
	t.Cleanup(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		assert.Empty(t, r.complaints)
		assert.NotEmpty(t, r.urls)
		for _, url := range r.urls {
			assert.True(t, strings.HasPrefix(url, site.URL+"/cache/") || strings.HasPrefix(url, "blob:"+site.URL) || url == "data:,", url)
			assert.False(t, r.token != "" && strings.Contains(url, r.token), url)
		}
	})
	return r
}

// start puts a new server behind the site.
func (r *rig) start(opts restserver.Options) {
	opts.Clock, opts.Console, opts.Logger = r.clock, true, slog.New(slog.DiscardHandler)
	server, err := restserver.New(opts)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = server.Close() })
	if old := r.server.Swap(server); old != nil {
		require.NoError(r.t, old.Close())
	}
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if r.down.Load() && !strings.HasPrefix(req.URL.Path, "/manage/console") {
		http.Error(w, "the proxy finds no server", http.StatusBadGateway)
		return
	}
	if req.Method != http.MethodGet {
		r.note(&r.changes, req.Method)
		r.slow.RLock()
		defer r.slow.RUnlock()
	}
	r.server.Load().ServeHTTP(w, req)
}

// changed returns the methods of the page's requests so far, other than its reads.
func (r *rig) changed() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.changes)
}

func (r *rig) note(list *[]string, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*list = append(*list, text)
}

// call goes past the browser.
func (r *rig) call(method, target, body string, header ...string) *httptest.ResponseRecorder {
	req, w := httptest.NewRequest(method, "http://localhost"+target, strings.NewReader(body)), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+r.token)
	for pair := range slices.Chunk(header, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	r.server.Load().ServeHTTP(w, req)
	require.Equal(r.t, 200, w.Code, w.Body.String())
	return w
}

// putMany stores the keys prefix0, prefix1 and so on, with the query that each is given.
func (r *rig) putMany(prefix string, n int, query func(i int) string) {
	for i := range n {
		r.call("PUT", fmt.Sprintf("/object/%s%d?%s", prefix, i, query(i)), fmt.Sprintf(`{"n":%d}`, i))
	}
}

// setHidden stands in for a change of tabs, which headless Chromium does not have.
func (r *rig) setHidden(hidden bool) {
	r.MustEval(`(value) => {
		Object.defineProperty(document, 'hidden', { value, configurable: true });
		document.dispatchEvent(new Event('visibilitychange'));
	}`, hidden)
}

// click is quicker than press where the keyboard has far to go.
func (r *rig) click(selector string) { r.MustElement(selector).MustClick() }

// clickHere clicks without moving the pointer. The second click of a double click has the count 2.
func (r *rig) clickHere(count int) {
	require.NoError(r.t, r.Mouse.Click(proto.InputMouseButtonLeft, count))
}

func (r *rig) text(selector string) string {
	return r.MustEval(`(selector) => document.querySelector(selector)?.innerText ?? ''`, selector).Str()
}

// await waits until an element's text matches.
func (r *rig) await(selector, pattern string) {
	r.t.Helper()
	want, last := regexp.MustCompile(pattern), ""
	defer func() { assert.Regexp(r.t, want, last, "%s; the page says: %s", selector, r.text("#problem")) }()
	testproc.Eventually(r.t, func() bool { last = r.text(selector); return want.MatchString(last) })
}

// tabTo uses only the keyboard to reach an element.
func (r *rig) tabTo(selector string) {
	r.t.Helper()
	for range 100 {
		if r.MustEval(`(selector) => document.activeElement.matches(selector)`, selector).Bool() {
			return
		}
		r.Keyboard.MustType(input.Tab)
	}
	require.Fail(r.t, "the keyboard does not reach "+selector)
}

func (r *rig) fill(selector, text string) {
	r.tabTo(selector)
	r.MustInsertText(text)
}

func (r *rig) press(selector string) {
	r.tabTo(selector)
	r.Keyboard.MustType(input.Enter)
}

// assertFits sets the window's width, and checks that nothing is wider.
func (r *rig) assertFits(width int) {
	r.MustSetViewport(width, 800, 1, false)
	assert.LessOrEqual(r.t, r.MustEval(`() => document.documentElement.scrollWidth`).Int(), width)
}

func (r *rig) screenshot(name string) {
	if *screenshots != "" {
		r.MustScreenshotFullPage(filepath.Join(*screenshots, name+".png"))
	}
}
