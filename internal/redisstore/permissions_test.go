package redisstore_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestTheManualsACLHasNothingToSpareAndTheStartNamesWhatIsMissing(t *testing.T) {
	redis, rules := testproc.StartRedis(t), testproc.DocumentedACL(t)
	start := func(rules []string) error {
		require.Equal(t, "OK", redis.Do(t, append([]string{"acl", "setuser", "cacher", "reset"}, rules...)...))
		_, err := try(t, store.Config{}, redisstore.Options{URL: "redis://cacher:password@" + redis.Addr, TestClock: clocktest.New()})
		return err
	}
	require.NoError(t, start(rules))
	for i, rule := range rules {
		require.Error(t, start(slices.Delete(slices.Clone(rules), i, i+1)), "without %s", rule)
	}
	assert.ErrorContains(t, start(strings.Fields("on >password ~* +@read +@write +@scripting +@connection")), "denies TIME:")
}

func TestAnACLThatDeniesACommandOfTheBatchesIsRefused(t *testing.T) {
	redis := testproc.StartRedis(t)
	for command := range strings.FieldsSeq("HMGET HLEN ZSCORE ZCOUNT XADD") { // with one to five arguments
		redis.Do(t, "acl", "setuser", "default", "+@all", "-"+command)
		_, err := try(t, store.Config{}, redisstore.Options{URL: redis.URL()})
		require.ErrorContains(t, err, "denies "+command)
	}
}
