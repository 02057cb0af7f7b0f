//go:build go1.27 && goexperiment.jsonv2

package durable

import (
	"encoding/json/jsontext"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type money struct{ cents int64 }

func (m money) MarshalJSONTo(e *jsontext.Encoder) error { return e.WriteToken(jsontext.Int(m.cents)) }

func (m *money) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	text, err := d.ReadValue()
	if err == nil {
		m.cents, err = strconv.ParseInt(string(text), 10, 64)
	}
	return err
}

type masked struct{ Token string }

func (masked) MarshalJSONTo(e *jsontext.Encoder) error { return e.WriteToken(jsontext.String("***")) }

func TestRule9TheMethodsOfTheNewJSONPackageCount(t *testing.T) {
	back, err := roundTrip(t, money{7})
	require.NoError(t, err)
	assert.Equal(t, money{7}, back)
	_, err = roundTrip(t, masked{"secret"})
	require.ErrorContains(t, err, "would not come back")
}
