package webhook

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnExcerptIsOneShortLineOfTextWithoutCredentials(t *testing.T) {
	e, err := NewEndpoint(Settings{
		URL: "http://ann:hunter2@127.0.0.1/due/0123456789abcdef?key=hidden", Secret: "whsec_c2lnbmluZy1rZXk=",
		Headers: "X-Auth: Bearer top/secret+token==\nX-Env: pro\nX-Odd: ***",
	})
	require.NoError(t, err)
	filler := strings.Repeat("x", excerptBytes-1)
	for answer, want := range map[string]string{
		"": "", " \r\n\x00": "", `{"missing": "total"}`: `{"missing": "total"}`, "\ufeff a\r\n\tb\x1b[0m\u202ec\n": "a b [0m c",
		"\xff\xfeo\x00k\x00": "ok", "caf\xe9": "caf?", filler + "y": filler + "y", filler + "yz": filler + "y …", filler + "é": filler + " …",

		"bad: Bearer top/secret+token==":              "bad: ***==",
		`top\/secret\u002btoken top%2Fsecret%2Btoken`: "*** ***",
		filler + "top/secret+token":                   filler + "***",
		"pro has a problem":                           "*** has a problem",
		"no /due/0123456789abcdef?key=hidden":         "no /due/***?key=***",
		"hunter2 YW5uOmh1bnRlcjI c2lnbmluZy1rZXk":     "*** *** ***",
	} {
		assert.Equal(t, want, e.excerpt.after("", []byte(answer)))
	}
}
