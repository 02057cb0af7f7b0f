package layout

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

type item struct{ a, b *int }

func comesBack[K any](t *testing.T, key K, isString bool) (textLen uint8) {
	t.Helper()
	extras := [2]*int{new(int), new(int)}
	it, textLen := New[item](extras, key, isString)
	assert.Zero(t, *it)
	it.a, it.b = extras[1], extras[0]
	runtime.GC()
	assert.Equal(t, key, Key[K](it, textLen))
	assert.Equal(t, key, CopyOfKey[K](it, textLen))
	assert.Same(t, extras[0], Before[[2]*int](it)[0])
	assert.Same(t, extras[1], *Before[*int](it))
	return textLen
}

func TestKeysAndExtrasAreFoundFromTheItem(t *testing.T) {
	for n, stored := range map[int]uint8{0: 0, 1: 1, 16: 16, 17: 17, 32: 32, 33: 33, 48: 48, 49: 0, 257: 0} {
		assert.Equal(t, stored, comesBack(t, strings.Repeat("k", n), true))
	}
	assert.Zero(t, comesBack(t, struct{}{}, false))
	assert.Zero(t, comesBack(t, byte(7), false))
	assert.Zero(t, comesBack(t, [100]string{99: "last"}, false))
}
