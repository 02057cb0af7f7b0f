package redisconn

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"
)

func hasCode(err error, codes ...string) bool {
	if err == nil {
		return false
	}
	var reply *valkey.ValkeyError
	if !errors.As(err, &reply) {
		return false
	}
	code, _, _ := strings.Cut(reply.Error(), " ")
	return slices.Contains(codes, code)
}

// IsReplica reports whether a command was refused by a replica, as a script is at its first write.
func IsReplica(err error) bool { return hasCode(err, "READONLY", "MASTERDOWN") }

func refusesRESP3(err error) bool { return hasCode(err, "NOPROTO") }

// ErrFailingOver is for a write that was held back: see Conn.FailingOver.
var ErrFailingOver = errors.New("its sentinels are replacing the primary")

// IsMoving reports whether a command was refused because its slot is on its way to another node.
func IsMoving(err error) bool { return hasCode(err, "TRYAGAIN", "MOVED", "ASK") }

// Retry calls try again while its error says that Redis has not run the command but soon could, and
// never after a failure that the command may have outlived. It goes by real time, as Redis does.
func Retry[T any](timeout time.Duration, try func(deadline time.Time) (T, error)) (T, error) {
	deadline := time.Now().Add(timeout)
	for pause := time.Millisecond; ; pause = min(2*pause, 25*time.Millisecond) {
		result, err := try(deadline)
		soon := IsReplica(err) || IsMoving(err) || refusesRESP3(err) || errors.Is(err, ErrFailingOver)
		if !soon || time.Until(deadline) < 2*pause {
			return result, err
		}
		time.Sleep(pause)
	}
}
