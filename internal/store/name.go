package store

import (
	"fmt"
	"regexp"
)

// What cacherd and the package durable must agree on, to find each other's data.
const (
	DefaultName   = "default"
	DefaultPrefix = "cacher" // of every key in Redis
	MaxShards     = 256
)

var validName = regexp.MustCompile(`^[\pL\pN_]([\pL\pM\pN_.-]{0,62}[\pL\pM\pN_])?$`)

// CheckName refuses a name that would not do as a path segment, a directory and a Redis hash tag.
func CheckName(kind, name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf(`%s %q: a name is up to 64 letters, digits and "_", with "-" and "." inside`, kind, name)
	}
	return nil
}
