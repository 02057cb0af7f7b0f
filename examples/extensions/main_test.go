package main

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOverwriteIfEqualAndCountingGet(t *testing.T) {
	cache, err := newServer(clocktest.New())
	require.NoError(t, err)
	defer cache.Close()
	for _, step := range [][2]string{
		{"/set?a=free&b=taken", `{"errors":[],"response":[true,true]}`},
		{"/overwriteIfEqual?a=free&newValue=mine&b=free&c=", `{"errors":[],"response":[true,false,false]}`},
		{"/overwriteIfEqual?a=mine", `{"errors":[{"message":"newValue is missing","index":0}],"response":[]}`},
		{"/get?a&b&c", `{"errors":[],"response":["mine","taken",null]}`},
		{"/get?a&accesses:a&accesses:b&accesses:c", `{"errors":[],"response":["mine",2,1,null]}`},
	} {
		w := httptest.NewRecorder()
		cache.ServeHTTP(w, httptest.NewRequest(http.MethodGet, step[0], nil))
		assert.JSONEq(t, step[1], w.Body.String(), step[0])
	}
}
