package restserver_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWithAStartGraceTheLivingCanTouchTheirItems(t *testing.T) {
	eachWayToSave(t, func(t *testing.T, opts options) {
		opts.StartGrace, opts.Limits.Events = time.Minute, 1
		r := newRig(t, opts)
		for _, target := range []string{"alive?ttl=5", "soon?ttl=3610", "dead?ttl=9", "first?ttl=1", "later?ttl=4000", "forever?ttl=0"} {
			r.want(200, "PUT /object/"+target, "1")
		}
		written := version(t, r.want(200, "GET /object/alive", ""))
		require.NoError(t, r.Close())
		r.clock.Advance(time.Hour)

		r = r.restart(opts)
		s := subscribe(t, r.listen()+"/events", "")
		r.command("/keys", `["alive","soon","dead","first","later","forever"]`)
		for key, ttl := range map[string]string{"alive": "60", "soon": "60", "later": "400", "forever": ""} {
			assert.Equal(t, ttl, r.want(200, "GET /object/"+key, "").header.Get("Cacher-TTL"), key)
		}
		r.clock.Advance(59 * sec)
		touched := r.want(200, "PATCH /object/alive", "")
		assert.Equal(t, "5", touched.header.Get("Cacher-TTL"), "it keeps its own TTL")
		assert.Equal(t, written, version(t, touched))
		r.clock.Advance(sec)
		for _, key := range []string{"first", "dead", "soon"} {
			event := s.next()
			for event == ": keep-alive" {
				event = s.next()
			}
			assert.Contains(t, event, fmt.Sprintf(`"key":%q`, key))
		}
		r.command("/keys", `["alive","later","forever"]`)
	})
}

func TestAStartGraceThatIsOutOfRangeOrWouldDoNothingIsReported(t *testing.T) {
	require.ErrorContains(t, options{StartGrace: -sec}.Validate(), "StartGrace is -1s")
	require.ErrorContains(t, options{StartGrace: 9000 * time.Hour}.Validate(), "at most a year")
	assert.Contains(t, newRig(t, options{StartGrace: sec}).logged(), "start grace has no effect")
}
