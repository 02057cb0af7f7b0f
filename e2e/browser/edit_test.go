package browser

import (
	"context"
	"encoding/json"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

type item struct {
	Deadline                                   time.Time
	ContentType, Preview, OnTimeout, OnKickout string
}

// order returns the item of that key, as it is listed.
func (r *rig) order() item {
	var page struct{ Objects []item }
	require.NoError(r.t, json.Unmarshal(r.call("GET", "/manage/default/objects?preview&key=order", "").Body.Bytes(), &page))
	require.Len(r.t, page.Objects, 1)
	return page.Objects[0]
}

// put fills in pairs of a field and its text, submits the form, and waits for the outcome.
func (r *rig) put(outcome string, fields ...string) {
	r.t.Helper()
	for i := 0; i < len(fields); i += 2 {
		r.MustElement(fields[i]).MustSelectAllText().MustInput(fields[i+1])
	}
	r.MustEval(`() => { document.getElementById('outcome').textContent = ''; }`)
	r.Mouse.MustMoveTo(0, 0) // off any row
	r.MustElement("#store").MustType(input.Enter)
	r.await("#outcome", outcome)
}

func (r *rig) edit() {
	r.click("[data-action=Edit]")
	r.await("#put-title", "Edit")
	r.Mouse.MustMoveTo(0, 0) // or the page would scroll to keep that row still, and back when the pointer leaves
}

// withOrder has the item "order", which has both hooks and falls due in ten minutes.
func withOrder(t *testing.T) (*rig, item) {
	hooks, _ := billing(t)
	hooks["mail"] = hooks["billing"]
	r := newRig(t, restserver.Options{Hooks: hooks, Default: restserver.Namespace{TTL: time.Hour}, Delivery: restserver.Delivery{Timeout: time.Hour}}, func(r *rig) {
		r.call("PUT", "/object/order?ttl=10m&on_timeout=billing&on_kickout=mail", `{"n":1}`)
	})
	r.await("#objects", "billing on timeout, mail on kickout")
	return r, r.order()
}

func TestPuttingOverAnItemKeepsWhatIsNotFilledIn(t *testing.T) {
	r, want := withOrder(t)
	place := func() int { return r.MustElement("#store").MustProperty("offsetTop").Int() }
	before := place()
	r.MustElement("#key").MustInput("order")
	r.await("#current", `^Falls due in 9 min \d+ s\. Calls billing on timeout, mail on kickout\.`)
	assert.Equal(t, before, place(), "Put stays where it was")
	r.put("Stored", "#value", "2")
	want.Preview = "2"
	assert.Equal(t, want, r.order())

	// The form is submitted at once, before it has learnt that the key exists.
	r.MustEval(`() => { const form = document.forms.put; form.key.value = 'order'; form.ttl.value = '20m'; form.value.value = '3'; form.requestSubmit(); }`)
	r.await("#objects", `order\s+19 min \d+ s\s+3`)
	want.Preview, want.Deadline = "3", want.Deadline.Add(10*time.Minute)
	assert.Equal(t, want, r.order())
}

func TestATypedKeyWithoutAValueKeepsTheValue(t *testing.T) {
	r, want := withOrder(t)
	r.put("Stored", "#key", "order", "#ttl", "20m")
	want.Deadline = want.Deadline.Add(10 * time.Minute)
	assert.Equal(t, want, r.order())
	r.put("Stored", "#key", "order", "#hook", "mail")
	want.OnTimeout = "mail"
	assert.Equal(t, want, r.order())
	r.put("Nothing was changed", "#key", "order")

	r.put("Stored", "#key", "new", "#ttl", "5")
	got := r.call("GET", "/object/new", "")
	assert.Equal(t, []string{"", "5"}, []string{got.Body.String(), got.Header().Get("Cacher-TTL")})
}

func TestEachLineKeepsItsEndWhileOthersAreAddedAndRemoved(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) { r.call("PUT", "/object/k", "a\r\n\nb\r\n\r\nc\nd\re") })
	r.edit()
	replace := func(from, to int, text string) {
		r.MustEval(`(from, to) => document.getElementById('value').setSelectionRange(from, to)`, from, to)
		r.MustInsertText(text)
	}
	replace(0, 0, "first\n")
	replace(12, 15, "D") // in place of c, its line break, and d
	r.put("Stored")
	assert.Equal(t, "first\r\na\r\n\nb\r\n\r\nD\re", r.call("GET", "/object/k", "").Body.String())

	r.call("PUT", "/object/k", "a\r\nb")
	r.edit()
	replace(0, 3, "x")
	replace(1, 1, "\ny")
	r.put("Stored")
	assert.Equal(t, "x\r\ny", r.call("GET", "/object/k", "").Body.String())
}

func TestADoubleClickOnPutStoresOnceAndDoesNotPassAWarning(t *testing.T) {
	r, _ := withOrder(t)
	r.edit()
	r.call("PUT", "/object/order?keep_deadline", "7")
	r.await("#current", "Falls due")
	r.MustElement("#value").MustSelectAllText().MustInput("2")
	r.MustEval(`() => { // the pause before the warning lasts until the test ends it
		const real = setTimeout;
		window.setTimeout = (run, ms) => { if (ms !== 500) return real(run, ms); window.setTimeout = real; window.endPause = run; };
	}`)
	r.MustElement("#store").MustType(input.Enter)
	r.MustWait(`() => 'endPause' in window`)
	r.Keyboard.MustType(input.Enter)
	r.MustEval(`() => endPause()`)
	r.await("#outcome", "another value meanwhile")
	r.MustElement("#store").MustHover()
	r.clickHere(2)
	assert.Equal(t, "Put", r.text("#store"))
	assert.Equal(t, "7", r.order().Preview)

	r.slow.Lock()
	release := sync.OnceFunc(r.slow.Unlock)
	defer release()
	r.clickHere(1)
	r.await("#store", "Working")
	r.clickHere(1)
	r.MustElement("#ttl").MustFocus()
	r.MustInsertText("5")
	assert.Empty(t, r.MustElement("#ttl").MustProperty("value").Str(), "nothing can be typed, and so nothing is wiped")
	release()
	r.await("#outcome", "^Stored")
	r.await("#store", "^Put$")
	assert.Equal(t, "2", r.order().Preview)
	assert.Equal(t, []string{"PUT", "PUT"}, r.changed())
}

func TestEditChangesTheValueTheTTLOrAHookAlone(t *testing.T) {
	r, want := withOrder(t)
	r.edit()
	assert.JSONEq(t, `{"n":1}`, r.MustElement("#value").MustText())
	r.put("not valid JSON", "#value", "{")
	r.put("Stored", "#value", `{"n":2}`)
	want.Preview = `{"n":2}`
	assert.Equal(t, want, r.order())

	r.edit()
	r.put("Stored", "#hook", "mail")
	want.OnTimeout = "mail"
	assert.Equal(t, want, r.order())

	version := r.call("HEAD", "/object/order", "").Header().Get("Cacher-Version")
	r.edit()
	r.put("Nothing was changed")
	r.edit()
	r.put("Stored", "#ttl", "20m")
	want.Deadline = want.Deadline.Add(10 * time.Minute)
	assert.Equal(t, want, r.order())
	assert.Equal(t, version, r.call("HEAD", "/object/order", "").Header().Get("Cacher-Version"))

	r.edit()
	r.click("#unhook")
	r.put("give a TTL too")
	r.put("Stored", "#ttl", "20m")
	want.OnTimeout, want.OnKickout = "", ""
	assert.Equal(t, want, r.order())
}

func TestAnEditOfAnItemThatHasChangedOrGoneAsksFirst(t *testing.T) {
	r, want := withOrder(t)
	r.edit()
	r.call("PUT", "/object/order?keep_deadline", "7")
	r.put("another value meanwhile", "#value", "2")
	assert.Equal(t, "7", r.order().Preview)
	r.put("Stored")
	assert.Equal(t, "2", r.order().Preview)

	r.edit()
	r.clock.Advance(10 * time.Minute)
	r.await("#current", "has timed out")
	r.put("has timed out or was deleted", "#value", "3")
	r.put("Stored")
	want.Preview, want.Deadline = "3", want.Deadline.Add(time.Hour)
	assert.Equal(t, want, r.order(), "it is a new item, with the hooks of the old")
}

func TestEditKeepsBytesAndTypesThatTheFormCannotShow(t *testing.T) {
	hooks, _ := billing(t)
	r := newRig(t, restserver.Options{Hooks: hooks})
	for _, c := range []struct{ key, shown, value, typed, want string }{
		{key: "%FF", shown: `\(base64\)`, value: "\xfe\x00", want: "\xfe\x00"},
		{key: "long", shown: "long", value: strings.Repeat("x", 100_001), want: strings.Repeat("x", 100_001)},
		{key: "mixed", shown: "mixed", value: "\ufeffa\r\nb\nc\r", want: "\ufeffa\r\nb\nc\r"},
		{key: "edited", shown: "edited", value: "a\r\nb\nc\rd", typed: "A\nb\nc\nd\ne", want: "A\r\nb\nc\rd\re"},
		{key: "windows", shown: "windows", value: "a\r\nb", typed: "a\nc", want: "a\r\nc"},
	} {
		r.call("PUT", "/object/"+c.key, c.value, "Content-Type", "text/csv")
		r.setHidden(false) // which refreshes at once
		r.await("#objects", "^"+c.shown)
		r.edit()
		r.await("#current", "Never falls due")
		if c.typed != "" {
			r.MustElement("#value").MustSelectAllText().MustInput(c.typed)
		}
		r.put("Stored", "#hook", "billing")
		got := r.call("DELETE", "/object/"+c.key+"?pop", "")
		assert.Equal(t, c.want, got.Body.String())
		assert.Equal(t, "text/csv", got.Header().Get("Content-Type"))
	}
}

// withProgram serves a Go program's cache as the default namespace.
func withProgram(t *testing.T, onTimeout func(context.Context, durable.Timeout[int]) (durable.Verdict, error)) (*rig, *durable.Cache[int]) {
	redis := testproc.StartRedis(t)
	orders, err := durable.Open(t.Context(), durable.Options[int]{Redis: redis.URL(), OnTimeout: onTimeout, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = orders.Close(context.Background()) })
	return newRig(t, restserver.Options{Default: restserver.Namespace{Store: redis.URL(), Durable: true}}), orders
}

func TestAnItemOfAGoProgramKeepsItsCallback(t *testing.T) {
	r, orders := withProgram(t, nil)
	require.NoError(t, orders.Set(t.Context(), "order", 1, time.Hour))
	r.await("#shared-hooks", `Every item calls the Go program \(@go\) on timeout`)

	want := r.order()
	require.Equal(t, "@go", want.OnTimeout)
	r.edit()
	r.await("#current", `Calls the Go program`)
	assert.False(t, r.MustElement("#unhook").MustVisible())
	r.put("Stored", "#value", "2")
	want.Preview = "2"
	assert.Equal(t, want, r.order())

	r.edit()
	r.put("Stored", "#value", "3", "#ttl", "5m")
	got := r.order()
	assert.True(t, got.Deadline.Before(want.Deadline))
	want.Preview, want.Deadline = "3", got.Deadline
	assert.Equal(t, want, got)
}
