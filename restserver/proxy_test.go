package restserver_test

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func controllerOf(t *testing.T, nodeURL, token string) *rig {
	return newRig(t, options{Token: token, Namespaces: map[string]namespace{"users": {NodeURL: nodeURL}}})
}

func TestControllerForwardsEveryDialectUnchangedWithTheToken(t *testing.T) {
	node := newRig(t, options{Node: "users", Namespaces: map[string]namespace{"users": {}}, Token: "t", Enable: all})
	app := chi.NewRouter()
	app.Mount("/cache", controllerOf(t, node.listen(), "t"))
	for _, step := range [][3]string{
		{"PUT /cache/ns/users/object/a%252F%2Fb", "1", ""},
		{"GET /cache/ns/users/set?z=100%&y=a;b", "", `{"errors":[],"response":[true,true]}`},
		{"POST /cache/v1/users/c%25", "value=x", `{"key":"c%","value":"x","created":true}`},
		{"GET /cache/ns/users/dump", "", `{"errors":[],"response":[{"a%2F/b":1,"z":"100%","y":"a;b","c%":"x"}]}`},
		{"GET /cache/manage/users/info", "", `{"size":4,"capacity":0,"expiredSet":0}`},
		{"GET /cache/users/nothing", "", "Key nothing not found"},
	} {
		assert.Equal(t, step[2], serve(app, step[0], step[1], "Authorization", "Bearer t", "Origin", "http://example.com").body)
	}
}

func TestEventStreamPassesThroughTheController(t *testing.T) {
	node := newRig(t, options{Node: "users", Namespaces: users})
	controller := controllerOf(t, node.listen(), "")
	url := controller.listen() + "/ns/users/events"
	live := subscribe(t, url, "")
	start := live.id
	controller.want(200, "PUT /ns/users/object/a?ttl=1", "")
	node.clock.Advance(sec)
	assert.Contains(t, live.next(), `"namespace":"users","key":"a"`)
	assert.Contains(t, subscribe(t, url, start).next(), `"key":"a"`)
	controller.EndStreams()
	testproc.Eventually(t, func() bool { return node.OpenStreams() == 0 })
}

func TestDeadHangingAndLoopingNodesAreNamed(t *testing.T) {
	dead := controllerOf(t, "http://"+testproc.FreeAddr(t), "")
	assert.Contains(t, dead.want(502, "GET /users/a", "").body, "Node users is unreachable")
	dead.command("/ping", `["PONG"]`)

	var waiting *rig
	hanging := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		waiting.clock.Advance(10 * sec)
		<-r.Context().Done()
	}))
	defer hanging.Close()
	waiting = controllerOf(t, hanging.URL, "")
	assert.Contains(t, waiting.want(504, "GET /ns/users/object/a", "").body, "Node users did not answer within 10s")

	looping := controllerOf(t, dead.listen(), "")
	assert.Contains(t, looping.want(502, "GET /users/a", "").body, "points back")
}

func TestCommandIsNotSentTwiceWhenTheNodeHangsUp(t *testing.T) {
	var increments atomic.Int32
	node := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/ns/users/incr" {
			increments.Add(1)
			panic(http.ErrAbortHandler)
		}
	}))
	defer node.Close()
	controller := controllerOf(t, node.URL, "")
	controller.want(200, "GET /users/a", "") // leaves a connection to reuse
	controller.want(502, "GET /ns/users/incr?n", "")
	assert.EqualValues(t, 1, increments.Load())
}
