package restserver_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/policies"
)

var users = map[string]namespace{"users": {Slots: 2, Strategy: policies.LRU}}

func TestSmittyRoutes(t *testing.T) {
	for _, prefix := range []string{"", "/v1"} {
		r := newRig(t, options{Namespaces: users, Default: namespace{Slots: 1}})
		for _, step := range []struct {
			method, path, body string
			status             int
			answer             string
		}{
			{"GET", "/users/a", "", 404, "Key a not found"},
			{"PUT", "/users/a", "value=1", 404, "Key a not found"},
			{"POST", "/users/a", `{"value":{"n":1},"expire":"10"}`, 200, `{"key":"a","value":{"n":1},"created":true}`},
			{"POST", "/users/b", "value=x&expiration=-1", 200, `{"key":"b","value":"x","created":true}`},
			{"GET", "/users/b", "", 200, `{"key":"b","value":"x","lastUsed":1893456000000,"expire":-1}`},
			{"GET", "/manage/users/info", "", 200, `{"size":2,"capacity":2,"expiredSet":1}`},
			{"POST", "/users/a", "value=2", 400, "Key a already exists"},
			{"POST", "/users/c", `{"value":null}`, 200, `{"key":"c","value":null,"created":true}`},
			{"GET", "/users/b", "", 404, "Key b not found"}, // since the refused POST used a
			{"PUT", "/users/a", `{"value":2}`, 200, `{"key":"a","value":2,"lastUsed":{"lastUsed":1893456000000,"expire":1893456010000}}`},
			{"PUT", "/users/a", `{"value":3,"expiration":0.5}`, 200, `{"key":"a","value":3,"lastUsed":{"lastUsed":1893456000000,"expire":1893456000500}}`},
			{"PUT", "/users/a", `{"value":3,"expire":"soon"}`, 400, `expire "soon" is not a number`},
			{"PUT", "/users/a", `{"expire":1}`, 400, "the body has no value"},
			{"DELETE", "/users/a", "", 200, `{"key":"a","removed":true}`},
			{"DELETE", "/users/a", "", 404, "Key a not found"},
			{"POST", "/manage/users/flush", "", 200, `{"done":true}`},
			{"GET", "/users/c", "", 404, "Key c not found"},
			{"GET", "/manage/users/flush", "", 405, "GET is not allowed here"},
			{"POST", "/manage/default/flush", "", 403, "FLUSH not enabled."},
			{"POST", "/default/a", "value=1", 200, `{"key":"a","value":"1","created":true}`},
			{"POST", "/default/b", "value=1", 507, "the cache is full"},
			{"GET", "/nobody/a", "", 404, "Namespace nobody not found"},
			{"GET", "/manage/namespaces", "", 200, `{"namespaces":["default","users"],"initial":"default"}`},
		} {
			assert.Equal(t, step.answer, r.want(step.status, step.method+" "+prefix+step.path, step.body).body)
		}
	}
}

func TestEveryDialectReachesANamespaceAndNoOther(t *testing.T) {
	r := newRig(t, options{Namespaces: users})
	r.want(200, "PUT /ns/users/object/a", "\xff")
	r.want(406, "GET /users/a", "")
	r.want(200, "POST /users/b", "value=x")
	r.command("/ns/users/get/?b", `["x"]`)
	r.command("/get?b", "[null]")
	r.want(404, "GET /ns/nobody/object/a", "")

	own, err := r.NodeHandler("users")
	require.NoError(t, err)
	assert.Equal(t, "x", serve(own, "GET /object/b", "").body)
	assert.Equal(t, 200, serve(own, "GET /v1/users/b", "").status)
	assert.Equal(t, 404, serve(own, "GET /ns/default/ping", "").status)
}
