package restserver_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestAParameterThatIsCloseToOursIsLoggedWithTheLikelyName(t *testing.T) {
	for given, likely := range map[string]string{
		"on_timout": "on_timeout", "onTimeuot": "on_timeout", "timeout": "on_timeout", "on_kikout": "on_kickout",
		"tll": "ttl", "tlt": "ttl", "ttl_seconds": "ttl", "keep_dedline": "keep_deadline", "version": "if_version",
	} {
		r := newRig(t, options{})
		r.want(200, "PUT /object/private?"+given+"=private", "private")
		assert.Regexp(t, "level=WARN .*unknown parameter.* parameter="+given+" likely="+likely+"\n", r.logged())
		assert.NotContains(t, r.logged(), "private")
	}

	r := newRig(t, options{})
	r.want(200, "PUT /object/a?TTL=5&keepDeadline&_=1&t=2&url=3&date=4&utm_source=5&ttl"+strings.Repeat("x", 99), "")
	r.command("/set?tll=1", "[true]") // a key
	assert.Empty(t, r.logged())

	r.want(200, "PATCH /object/a", `{"tll": 600}`)
	r.want(200, "POST /default/b", `{"value": 1, "expires": 600}`)
	r.want(200, "GET /manage/default/deliveries?stat=failed", "")
	assert.Regexp(t, "(?s)parameter=tll likely=ttl.*parameter=expires likely=expire.*parameter=stat likely=state", r.logged())
}

func TestAParameterOfAnotherMethodIsLoggedWithTheRightOne(t *testing.T) {
	for line, logged := range map[string]string{
		"GET /object/a?pop=true": "method=GET parameter=pop use=DELETE", "PUT /object/a?Pop": "method=PUT parameter=pop use=DELETE",
		"HEAD /object/a?ttl=5": `parameter=ttl use="PUT, POST, PATCH"`, "PATCH /object/a?keep_deadline": `parameter=keep_deadline use="PUT, POST"`,
		"GET /object/a?popp": "parameter=popp likely=pop",
	} {
		r := newRig(t, options{})
		r.want(200, "PUT /object/a?ttl=60&keep_deadline", "")
		r.want(200, "GET /object/a?t=1&%zz", "")
		assert.Empty(t, r.logged())
		r.want(200, line, "")
		assert.Regexp(t, "level=WARN .*"+logged, r.logged())
		r.want(200, "DELETE /object/a?pop", "")
	}
}

func TestAMisspeltParameterIsWarnedOfOnceAMinute(t *testing.T) {
	r := newRig(t, options{})
	for _, query := range []string{"on_timout", "on_timout", "on_timeot", "tll"} {
		r.want(200, "PUT /object/a?"+query+"=h", "")
	}
	assert.Equal(t, 2, strings.Count(r.logged(), "level=WARN"))
	r.clock.Advance(time.Minute)
	r.want(200, "PUT /object/a?on_timout=h", "")
	assert.Equal(t, 3, strings.Count(r.logged(), "level=WARN"))
}
