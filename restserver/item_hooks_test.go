package restserver_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestAnAnswerAboutAnItemNamesItsOwnHooks(t *testing.T) {
	hooks := answering(t, 200)
	hooks["café"] = hooks["billing"]
	r := newRig(t, options{Hooks: hooks, Default: namespace{OnTimeout: "billing"}})
	named := func(line, body string) [2][]string {
		h := r.want(200, line, body).header
		return [2][]string{h["Cacher-On-Timeout"], h["Cacher-On-Kickout"]}
	}
	assert.Zero(t, named("PUT /object/a", ""))
	assert.Equal(t, [2][]string{{"billing"}}, named("PUT /object/a?on_timeout=billing", ""))
	for _, line := range []string{
		"PATCH /object/a?on_kickout=caf%C3%A9", "PUT /object/a?keep_deadline", "GET /object/a", "HEAD /object/a", "GET /default/a", "PUT /default/a", "DELETE /object/a?pop",
	} {
		assert.Equal(t, [2][]string{{"billing"}, {"caf%C3%A9"}}, named(line, `{"value": 1}`), line)
	}

	c, err := client.New(r.listen(), client.Options{})
	require.NoError(t, err)
	item, err := c.PutItem(t.Context(), "b", nil, client.PutOptions{OnTimeout: "café", OnKickout: "billing"})
	require.NoError(t, err)
	assert.Equal(t, []string{"café", "billing"}, []string{item.OnTimeout, item.OnKickout})
}
