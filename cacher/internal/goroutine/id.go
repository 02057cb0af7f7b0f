// Package goroutine tells goroutines apart, so that a wait can be skipped when it would
// be for the waiter itself.
package goroutine

import (
	"bytes"
	"runtime"
)

// ID returns a name that no other running goroutine has. It takes a few microseconds.
func ID() string {
	var buf [32]byte
	head := buf[:runtime.Stack(buf[:], false)] // "goroutine 18 [running]:"
	id, _, _ := bytes.Cut(bytes.TrimPrefix(head, []byte("goroutine ")), []byte(" "))
	return string(id)
}
