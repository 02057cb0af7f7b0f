package wire

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestNestedArgs(t *testing.T) {
	for query, want := range map[string]string{
		"o[x]=1&p=2&o[y][0]=1&o[y][1]=%22":  `o={"x":"1","y":["1","\""]} p=2`,
		"a[]=1&a[]=2":                       `a=["1","2"]`,
		"a[10]=y&a[9]=x&a[]=z":              `a=["x","y","z"]`,
		"a[0][k]=1&a[1][k]=2":               `a=[{"k":"1"},{"k":"2"}]`,
		"a[0]=x&a[k]=y":                     `a={"0":"x","k":"y"}`,
		"a[999999999]=x":                    `a={"999999999":"x"}`,
		"a[99999999999999999999]=x&a[01]=":  `a={"99999999999999999999":"x","01":""}`,
		"a=1&a[k]=2&b[k]=1&b=2":             `a={"k":"2"} b=2`,
		"a[k]=1&a[k][l]=2&b[k][l]=1&b[k]=2": `a={"k":{"l":"2"}} b={"k":"2"}`,
		"[a]=1&a[b=2&a[b]c=3&a[[b]]=4":      "[a]=1 a[b=2 a[b]c=3 a[[b]]=4",
		"a[1][2][3][4][5]=x":                `the key "a" nests more than 4 deep`,
		strings.Repeat("a[]=1&", 9):         "the request has more than 8 nested values",
		"a[k]=%ff":                          `the key "a" has a nested name or value that is not UTF-8`,
	} {
		args, err := ParseArgs(query, nil, "", ArgOptions{Keys: 8, Depth: 4, Nested: true})
		var got []string
		for _, a := range args {
			got = append(got, a.Key+"="+string(a.Data))
		}
		if err != nil {
			got = []string{err.Error()}
		}
		assert.Equal(t, want, strings.Join(got, " "), query)
	}
}

func FuzzNestedArgs(f *testing.F) {
	f.Add("o[x]=1&o[y][0]=1&o[y][]=2&o=3&o[z]")
	f.Fuzz(func(t *testing.T, query string) {
		args, _ := ParseArgs(query, nil, "", ArgOptions{Keys: 8, Depth: 4, Nested: true})
		for _, a := range args {
			assert.True(t, a.ContentType != store.JSON || json.Valid(a.Data), "%q", a.Data)
		}
	})
}
