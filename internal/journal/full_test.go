package journal

import (
	"io/fs"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestWindowsHasItsOwnErrorsForAFullDisk(t *testing.T) {
	diskFull := &fs.PathError{Op: "write", Err: syscall.Errno(112)}
	assert.True(t, isFullOn("windows", diskFull))
	assert.False(t, isFullOn("linux", diskFull), "where that is EHOSTDOWN")
	assert.True(t, isFullOn("linux", syscall.ENOSPC))
}
