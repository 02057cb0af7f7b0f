package handlers

import (
	"fmt"
	"regexp"

	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
)

// ReservedNames would shadow a route as the name of a namespace or an extension.
var ReservedNames = []string{defaults.Namespace, "object", "ns", "v1", "manage", "events", "healthz", "metrics", "openapi.yaml"}

var validName = regexp.MustCompile(`^[\pL\pN_]([\pL\pM\pN_.-]{0,62}[\pL\pM\pN_])?$`)

// CheckName refuses a name that would not do as a path segment, a directory and a Redis hash tag.
func CheckName(kind, name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf(`%s %q: a name is up to 64 letters, digits and "_", with "-" and "." inside`, kind, name)
	}
	return nil
}
