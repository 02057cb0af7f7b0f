package redisconn

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestURLsAsOtherClientsTakeThem(t *testing.T) {
	host := []string{"host:6379"}
	for text, want := range map[string]target{
		"redis://host":                           {addrs: host},
		"redis://:a%23b@host?prefix=shop#remark": {addrs: host, prefix: "shop", credentials: credentials{password: "a#b"}},
		"REDIS://host/":                          {addrs: host},
		"valkey://host?db=1":                     {addrs: host, db: 1},
		"redis://host/1?db=1":                    {addrs: host, db: 1},
		"redis://u:p,%40@[::1]:7/2":              {addrs: []string{"[::1]:7"}, db: 2, credentials: credentials{"u", "p,@"}},
		"redis://:p@host":                        {addrs: host, credentials: credentials{password: "p"}},
		"redis://u:@host":                        {addrs: host, credentials: credentials{username: "u"}},
		"redis://word@host":                      {addrs: host, credentials: credentials{username: "word"}, ambiguous: true},
		"redis://u@host?password=p":              {addrs: host, credentials: credentials{"u", "p"}},
		"unix:///run/r.sock?db=3":                {topology: unix, addrs: []string{"/run/r.sock"}, db: 3},
		"redis+unix://u:p@/r.sock":               {topology: unix, addrs: []string{"/r.sock"}, credentials: credentials{"u", "p"}},
		"valkey+cluster://a,b:7?addr=c:8":        {topology: cluster, addrs: []string{"a:6379", "b:7", "c:8"}},
		"redis+sentinel://:p,q@a,[::1]:7/main/2?sentinel_password=s": {
			topology: sentinel, addrs: []string{"a:26379", "[::1]:7"}, master: "main", db: 2, credentials: credentials{password: "p,q"}, ofSentinel: credentials{password: "s"},
		},
		"redis+sentinel://a/2?master=main": {topology: sentinel, addrs: []string{"a:26379"}, master: "main", db: 2},
	} {
		got, err := parseURL(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, scheme := range []string{"rediss", "valkeys", "rediss+cluster", "valkeys+sentinel"} {
		got, err := parseURL(scheme + "://host/0")
		require.NoError(t, err)
		assert.NotNil(t, got.tls, scheme)
	}
}

func TestABadURLIsRefusedByCauseWithoutItsPassword(t *testing.T) {
	for text, want := range map[string]string{
		"http://:secret@host":                         "want memory",
		"redis://:secret@":                            "with a host",
		"rediss+unix://:secret@/r.sock":               "want memory",
		"unix://secret/r.sock":                        "absolute path",
		"redis://:secret@a,b":                         "several hosts",
		"redis+cluster://:secret@a,":                  "is empty",
		"redis+cluster://:secret@a?db=1":              "only 0",
		"redis://host/secret":                         "database number",
		"redis://:secret@host/1?db=2":                 "different databases",
		"redis+sentinel://:secret@host":               "master's name",
		"redis://:secret@host?ca=file":                "takes prefix, db, username, password;",
		"redis://host?password=secret%zz":             "cannot be read",
		"redis://u:123#secret@host":                   "escape any symbols",
		"redis://u:p@host#secret@host":                "escape any symbols",
		"redis://host?password=a#secret":              "escape any symbols",
		"redis://u:123/secret@host":                   "escape any symbols",
		"redis://u:123?secret@host":                   "escape any symbols",
		"redis://:secret@host?prefix=":                "must not be empty",
		"redis://:secret@host?prefix={a}":             "braces",
		"redis://:secret@host?skip_verify=true":       "unknown parameter",
		"rediss://:secret@host?skip_verify=maybe":     "true or false",
		"rediss://:secret@host?skip_verify=1&ca=file": "one of them",
	} {
		err := CheckURL(text)
		require.ErrorContains(t, err, want, text)
		assert.NotContains(t, err.Error(), "secret")
	}
}
