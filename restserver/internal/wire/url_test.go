package wire

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestHTTPURLNeedsASchemeAndAHost(t *testing.T) {
	for _, text := range []string{"http://a", "HTTPS://a:1/b?c", "http://[::1]:80"} {
		assert.NotNil(t, HTTPURL(text), text)
	}
	for _, text := range []string{"", "a:80", "ftp://a", "http://", "http://:80", "http:///a", "http://a b"} {
		assert.Nil(t, HTTPURL(text), text)
	}
}
