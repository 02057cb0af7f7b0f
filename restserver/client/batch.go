package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Arg is a key with a JSON value. A nil Value is null.
type Arg struct {
	Key   string
	Value json.RawMessage
}

// Text returns an argument whose value is a string.
func Text(key, value string) Arg {
	quoted, _ := json.Marshal(value) // a string always can be
	return Arg{key, quoted}
}

// Int returns an argument whose value is a number.
func Int(key string, n int64) Arg { return Arg{key, strconv.AppendInt(nil, n, 10)} }

func keyArgs(keys []string) []Arg {
	args := make([]Arg, len(keys))
	for i, key := range keys {
		args[i].Key = key
	}
	return args
}

type envelope struct {
	Errors   []*KeyError
	Response []json.RawMessage
}

// encodeArgs refuses a repeated key, which the server would merge, and so
// shift the answers against the arguments.
func encodeArgs(args []Arg) (body []byte, err error) {
	seen := map[string]bool{}
	body = []byte{'{'}
	for i, arg := range args {
		if seen[arg.Key] || !utf8.ValidString(arg.Key) {
			return nil, fmt.Errorf("client: the key %q is repeated, or is not UTF-8", arg.Key)
		}
		if seen[arg.Key] = true; i > 0 {
			body = append(body, ',')
		}
		if arg.Value == nil {
			arg.Value = json.RawMessage("null")
		}
		if body, err = appendJSON(append(append(body, Text("", arg.Key).Value...), ':'), arg.Value); err != nil {
			return nil, err
		}
	}
	return append(body, '}'), nil
}

// send uses POST, which net/http never sends twice.
func (c Commands) send(ctx context.Context, command string, args []Arg) (envelope, error) {
	body, err := encodeArgs(args)
	if err != nil {
		return envelope{}, err
	}
	env, err := fetch[envelope](ctx, c.client, request{
		method: http.MethodPost, path: c.client.in("/" + url.PathEscape(command)), body: body,
		header: http.Header{"Content-Type": {"application/json"}, wire.CodesHeader: {"1"}},
	})
	errs := []error{err}
	for _, e := range env.Errors {
		if e.Index >= 0 && e.Index < len(args) && !errors.Is(e, ErrDisabled) {
			e.Key = args[e.Index].Key
		}
		errs = append(errs, e)
	}
	return env, errors.Join(errs...)
}

// Do runs any command, such as an extension, and returns its response. A key
// that failed has a [KeyError], and nothing in the response.
func (c Commands) Do(ctx context.Context, command string, args ...Arg) ([]json.RawMessage, error) {
	env, err := c.send(ctx, command, args)
	return env.Response, err
}

// perKey returns one answer per argument: the zero T where a key failed.
func perKey[T any](ctx context.Context, c Commands, command string, args []Arg) ([]T, error) {
	env, err := c.send(ctx, command, args)
	answers, failed := make([]T, len(args)), map[int]bool{}
	for _, e := range env.Errors {
		failed[e.Index] = true
	}
	for i := range answers {
		if !failed[i] && len(env.Response) > 0 {
			answer, decodeErr := decode[T](env.Response[0])
			answers[i], env.Response, err = answer, env.Response[1:], errors.Join(err, decodeErr)
		}
	}
	return answers, err
}

// first returns a command's first answer, or the zero T if it has none.
func first[T any](ctx context.Context, c Commands, command string, args ...Arg) (value T, err error) {
	response, err := c.Do(ctx, command, args...)
	if len(response) == 0 {
		return value, err
	}
	value, decodeErr := decode[T](response[0])
	return value, errors.Join(err, decodeErr)
}

func appendJSON(dst []byte, value json.RawMessage) ([]byte, error) {
	if !json.Valid(value) {
		return nil, fmt.Errorf("client: %.20q is not JSON", []byte(value))
	}
	return append(dst, value...), nil
}
