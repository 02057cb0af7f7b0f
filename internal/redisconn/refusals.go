package redisconn

import (
	"errors"
	"regexp"
	"slices"
	"strings"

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

// refusesRESP3 is for a command's error, which is that of the handshake if it had to connect.
func refusesRESP3(err error) bool {
	return hasCode(err, "NOPROTO") || err != nil && !refusesLogin(err) && strings.Contains(err.Error(), "HELLO")
}

// ErrFailingOver is for a write that was held back: see Conn.FailingOver.
var ErrFailingOver = errors.New("its sentinels are replacing the primary")

// IsMoving reports whether a command was refused because its slot is on its way to another node.
func IsMoving(err error) bool { return hasCode(err, "TRYAGAIN", "MOVED", "ASK") }

// IsPassing reports whether a command has not run, but soon could.
func IsPassing(err error) bool {
	return IsReplica(err) || IsMoving(err) || refusesRESP3(err) || errors.Is(err, ErrFailingOver)
}

// ownRefusal finds an error of Redis's own, which has a code or is from a script. The client library drops the code ERR.
var ownRefusal = regexp.MustCompile(`^[A-Z]{3,} |script|^Protocol error`)

// IsUnanswered reports whether a command may have been sent, and has had no reply from Redis. It may then still be on its way, also
// if a proxy has given up on it.
func IsUnanswered(err error) bool {
	if reply := new(valkey.ValkeyError); errors.As(err, &reply) {
		return !ownRefusal.MatchString(reply.Error())
	}
	return err != nil && !errors.As(err, new(unconnected))
}
