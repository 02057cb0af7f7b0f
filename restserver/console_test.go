package restserver_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheConsoleIsOffByDefaultAndItsFilesNeedNoToken(t *testing.T) {
	assert.Contains(t, newRig(t, options{}).want(404, "GET /manage/console", "").body, "--console")
	r := newRig(t, options{Console: true, Token: "t"})
	page := r.want(200, "GET /manage/console", "")
	assert.Contains(t, page.header.Get("Content-Security-Policy"), "default-src 'none'")
	assert.NotContains(t, page.header.Get("Content-Security-Policy"), "unsafe")
	assert.Equal(t, "text/javascript; charset=utf-8", r.want(200, "GET /manage/console.js", "").header.Get("Content-Type"))
	r.want(401, "GET /manage/default/objects", "")
}

func TestObjectsAreListedWithTheConsoleOrTheKeysCommand(t *testing.T) {
	assert.Equal(t, "disabled", newRig(t, options{}).want(403, "GET /manage/default/objects", "").header.Get("Cacher-Error"))
	for _, opts := range []options{{Console: true, AllowHosts: []string{"*"}}, {Enable: []string{"keys"}}} {
		opts.Node, opts.Namespaces = "users", users
		node := newRig(t, opts)
		node.want(200, "PUT /object/a%3C?ttl=2", strings.Repeat("x", 255)+"é")
		node.want(200, "PUT /object/%FF", "1")
		r := controllerOf(t, node.listen(), "")
		assert.JSONEq(t, `{"objects":[{"key":"a<","deadline":"2030-01-01T00:00:02Z","bytes":257,"contentType":"application/octet-stream",
			"version":1893456000000000,"preview":"`+strings.Repeat("x", 255)+`\ufffd"}],"next":"","now":"2030-01-01T00:00:00Z"}`,
			r.want(200, "GET /manage/users/objects?prefix=a&preview", "").body)
		assert.Contains(t, r.want(200, "GET /manage/users/objects?prefix=%FF", "").body,
			`[{"keyBase64":"/w==","deadline":null,"bytes":1,"contentType":"application/json","version":1893456000000001}]`)

		var first, second struct {
			Objects []struct{ Bytes int }
			Next    string
		}
		require.NoError(t, json.Unmarshal([]byte(r.want(200, "GET /manage/users/objects?limit=1", "").body), &first))
		require.NoError(t, json.Unmarshal([]byte(r.want(200, "GET /manage/users/objects?limit=1&cursor="+first.Next, "").body), &second))
		assert.Equal(t, 258, first.Objects[0].Bytes+second.Objects[0].Bytes)
		assert.Empty(t, second.Next)
		for _, bad := range []string{"limit=0", "cursor=!", "cursor=YQ", "preview=x"} {
			r.want(400, "GET /manage/users/objects?"+bad, "")
		}
	}
}

func TestObjectsAreListedByDeadlineOrByKeyWithTheirHooks(t *testing.T) {
	r := newRig(t, options{Enable: []string{"keys"}, Hooks: answering(t, 200), Default: namespace{OnKickout: "billing"}})
	for _, target := range []string{"a?ttl=0", "ab?ttl=9", "b?ttl=2&on_timeout=billing", "c?ttl=5"} {
		r.want(200, "PUT /object/"+target, "1")
	}
	var keys []string
	for cursor, more := "", true; more; more = cursor != "" {
		var page struct {
			Objects []struct{ Key string }
			Next    string
		}
		require.NoError(t, json.Unmarshal([]byte(r.want(200, "GET /manage/default/objects?Order=Deadline&limit=1&cursor="+cursor, "").body), &page))
		for _, o := range page.Objects {
			keys = append(keys, o.Key)
		}
		cursor = page.Next
	}
	assert.Equal(t, []string{"b", "c", "ab", "a"}, keys)
	assert.JSONEq(t, `{"objects":[{"key":"b","deadline":"2030-01-01T00:00:02Z","bytes":1,"contentType":"application/json","version":1893456000000002,
		"onTimeout":"billing"}],"next":"","now":"2030-01-01T00:00:00Z","onKickout":"billing"}`, r.want(200, "GET /manage/default/objects?key=b", "").body)
	for query, says := range map[string]string{
		"order=key": "want deadline", "key=": "key is empty", "key=a&prefix=a": "cannot go with", "order=deadline&cursor=MCAwIGE": "cursor",
	} {
		assert.Contains(t, r.want(400, "GET /manage/default/objects?"+query, "").body, says)
	}
}
