//go:build !(linux || darwin || freebsd || netbsd || openbsd || dragonfly || windows)

package dirlock

import (
	"errors"
	"io"
)

func try(string, bool) (io.Closer, error) { return nil, errors.ErrUnsupported }
