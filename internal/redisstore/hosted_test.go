package redisstore_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestAPrefixInTheURLFitsAnACLOnKeys(t *testing.T) {
	redis := testproc.StartRedis(t, "--user", "shop", "on", ">word", "~shop:*", "+@all")
	url := "redis://shop:word@" + redis.Addr
	_, err := try(t, store.Config{}, redisstore.Options{URL: url})
	require.ErrorContains(t, err, "?prefix=")
	_, err = try(t, store.Config{}, redisstore.Options{URL: url + "?prefix=shop", Prefix: "other"})
	require.ErrorContains(t, err, "give one of them")
	do(t, open(t, store.Config{}, redisstore.Options{URL: url + "?prefix=shop"}), put("a", time.Hour, ""))
	assert.Equal(t, []string{"a"}, keys(t, open(t, store.Config{}, redisstore.Options{URL: url, Prefix: "shop"})))
}

// writesAgain ends the store's connections, and waits until it can write. Each try has a key that no earlier one has left in doubt.
func writesAgain(t *testing.T, redis *testproc.Redis, s store.Store) {
	redis.Do(t, "client", "kill", "type", "normal")
	testproc.Eventually(t, func() bool { return errorOf(s.Do(t.Context(), put(time.Now().String(), time.Hour, ""))) == nil })
}

func TestSkipVerifyWarnsAndAClientCertificateIsReadAgain(t *testing.T) {
	serverCert, serverKey := testproc.Certificate(t, "elsewhere.test")
	cert, key := testproc.Certificate(t)
	addr, log := testproc.FreeAddr(t), new(logged)
	redis := testproc.StartRedis(t, "--tls-port", testproc.Port(addr), "--tls-cert-file", serverCert, "--tls-key-file", serverKey, "--tls-ca-cert-file", cert)
	url := fmt.Sprintf("rediss://%s?cert=%s&key=%s&skip_verify=", addr, cert, key)
	_, err := try(t, store.Config{}, redisstore.Options{URL: url + "false"})
	require.ErrorContains(t, err, "certificate")
	s := open(t, store.Config{}, redisstore.Options{URL: url + "true", Logger: log.logger()})
	assert.Contains(t, log.take(), "skip_verify is set")

	renewedCert, renewedKey := testproc.Certificate(t)
	require.NoError(t, os.Rename(renewedKey, key))
	writesAgain(t, redis, s) // with the old pair, since the files make none
	require.Equal(t, "OK", redis.Do(t, "config", "set", "tls-ca-cert-file", renewedCert))
	require.NoError(t, os.Rename(renewedCert, cert))
	writesAgain(t, redis, s)
}

func TestTheLoginIsAskedForEachNewConnection(t *testing.T) {
	redis := testproc.StartRedis(t, "--user", "app", "on", ">token0", "~*", "+@all")
	var generation atomic.Int32
	o := redisstore.Options{URL: "redis://app@" + redis.Addr, Login: func(context.Context) (string, string, error) {
		if generation.Load() < 0 {
			return "", "", errors.New("the vault is sealed")
		}
		return "", fmt.Sprint("token", generation.Load()), nil
	}}
	s := open(t, store.Config{}, o)
	redis.Do(t, "acl", "setuser", "app", "resetpass", ">token1")
	generation.Store(1)
	writesAgain(t, redis, s)
	assert.Contains(t, redis.Do(t, "client", "list"), "user=app")

	generation.Store(-1)
	_, err := try(t, store.Config{}, o)
	require.ErrorIs(t, err, store.ErrUnavailable)
	require.ErrorContains(t, err, "the vault is sealed")
}

func TestAProxyMayRefuseHelloInAnyWords(t *testing.T) {
	redis := testproc.StartRedis(t, "--requirepass", "word", "--rename-command", "HELLO", "")
	unknown := regexp.MustCompile(`-ERR unknown command 'HELLO'.*`)
	for _, words := range []string{"unsupported command 'HELLO'", "NOAUTH Authentication required.", "ERR HELLO options like AUTH are not supported"} {
		proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr, Rewrite: func(b []byte) []byte { return unknown.ReplaceAll(b, []byte("-"+words+"\r")) }})
		s := open(t, store.Config{}, redisstore.Options{URL: "redis://:word@" + proxy.Addr + "/1"})
		do(t, s, put(words, time.Hour, ""))
		proxy.Break()
		testproc.Eventually(t, func() bool { r, err := s.Do(t.Context(), store.Op{Key: words}); return err == nil && r[0].Found })
		_, err := try(t, store.Config{}, redisstore.Options{URL: "redis://:wrong@" + proxy.Addr})
		require.ErrorContains(t, err, "WRONGPASS", words)
	}
}

// The proxy changes the script that checks the server, so that it sees what it would on another.
func TestAServerWhoseLuaDiffersIsRefusedAtTheStart(t *testing.T) {
	redis := testproc.StartRedis(t)
	for want, change := range map[string][2]string{
		"not Lua 5.1":           {"if _VERSION ~=", "if 'Lua5.4' ~="},
		"lacks cmsgpack":        {"cmsgpack.pack", "nomodule.pack"},
		"ZSCORE gives a number": {"score = redis.call", "score=0+redis.call"},
	} {
		proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr, Rewrite: func(b []byte) []byte { return bytes.Replace(b, []byte(change[0]), []byte(change[1]), 1) }})
		_, err := try(t, store.Config{}, redisstore.Options{URL: proxy.URL()})
		require.ErrorContains(t, err, want)
	}
}
