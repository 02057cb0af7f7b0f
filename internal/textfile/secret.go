package textfile

import (
	"fmt"
	"strings"
)

// ReadSecret reads a file of one line, as Docker and Kubernetes mount them.
func ReadSecret(path string) (string, error) {
	data, err := Read(path)
	secret := strings.TrimSpace(string(data))
	switch {
	case err != nil:
		return "", err
	case secret == "":
		return "", fmt.Errorf("%s is empty", path)
	case strings.ContainsAny(secret, "\r\n"):
		return "", fmt.Errorf("%s has more than one line", path)
	default:
		return secret, nil
	}
}
