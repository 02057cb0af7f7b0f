package browser

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/restserver"
)

// isUncovered reports whether an element's middle is in the window, with nothing over it.
func (r *rig) isUncovered(selector string) bool {
	return r.MustElement(selector).MustEval(`() => {
		const { x, y, width, height } = this.getBoundingClientRect();
		return this.contains(document.elementFromPoint(x + width / 2, y + height / 2));
	}`).Bool()
}

func TestAnErrorCoversNoFieldAndGoesWhenDismissedOrReconnected(t *testing.T) {
	r := newRig(t, restserver.Options{})
	r.MustSetViewport(360, 640, 1, false)
	r.await("#connection", "^Connected$")
	r.MustElement("#key").MustInput("k")
	r.await("#current", "A new item")
	r.put("Failed: ttl", "#ttl", "soon")
	for _, selector := range []string{"#outcome", "#store", "#kickout-hook", "#hook", "#value"} {
		assert.True(t, r.isUncovered(selector), selector)
	}
	r.click("[data-action=Dismiss]")
	r.await("#outcome", "^$")

	r.down.Store(true)
	r.put("the proxy finds no server", "#ttl", "5")
	r.await("#connection", "^Not connected")
	r.MustEval(`() => scrollTo(0, document.body.scrollHeight)`)
	assert.True(t, r.isUncovered("#connection"))
	r.down.Store(false)
	r.await("#connection", "^Connected$")
	assert.Empty(t, r.text("#outcome")+r.text("#problem"))
}

func TestThePageFollowsTheURLAndLeavesANamespaceThatIsGone(t *testing.T) {
	r := newRig(t, restserver.Options{Namespaces: map[string]restserver.Namespace{"carts": {Slots: 7}}})
	r.await("#count", "no limit")
	r.MustEval(`() => { location.hash = 'carts'; }`)
	r.await("#count", "0 of 7")

	r.start(restserver.Options{})
	r.await("#outcome", "no namespace carts, so this is default")
	r.await("#connection", "^Connected$")
	assert.Equal(t, "default", r.text("#namespace"))

	r.MustEval(`() => { location.hash = 'typo'; }`)
	r.await("#outcome", "no namespace typo")
	assert.Equal(t, "#default", r.MustEval(`() => location.hash`).Str())
}
