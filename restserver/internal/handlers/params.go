package handlers

import (
	"cmp"
	"encoding/base64"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// boolParam takes a parameter without a value as true.
func boolParam(query url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(cmp.Or(query.Get(name), strconv.FormatBool(query.Has(name))))
	if err != nil {
		return false, failf(http.StatusBadRequest, "%s must be true or false", name)
	}
	return on, nil
}

// ttlParam returns 0 if there is none.
func ttlParam(query url.Values) (time.Duration, error) {
	switch values := query["ttl"]; len(values) {
	case 0:
		return 0, nil
	case 1:
		ttl, err := wire.ParseDuration(values[0], time.Second)
		if err != nil {
			return 0, failf(http.StatusBadRequest, "ttl %v", err)
		}
		return cmp.Or(ttl, cacher.Forever), nil
	default:
		return 0, failf(http.StatusBadRequest, "ttl is given more than once")
	}
}

// versionParam returns 0 if there is none. An empty one is an error, as from a script whose
// variable is unset: it must not make the request unconditional.
func versionParam(query url.Values) (uint64, error) {
	values := query["if_version"]
	if values == nil {
		return 0, nil
	}
	version, err := strconv.ParseUint(strings.TrimSpace(values[0]), 10, 64)
	if err != nil || len(values) > 1 {
		return 0, failf(http.StatusBadRequest, "if_version must be given once, as the number from a Cacher-Version header")
	}
	return cmp.Or(version, math.MaxUint64), nil // no item has either
}

const defaultPage, largestPage = 100, 1000

func pageParams(query url.Values) (cursor string, limit int, _ error) {
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 {
		return "", 0, failf(http.StatusBadRequest, "limit must be a whole number of 1 or more")
	}
	decoded, err := base64.RawURLEncoding.DecodeString(query.Get("cursor"))
	if err != nil {
		return "", 0, store.ErrCursor
	}
	return string(decoded), min(limit, largestPage), nil
}

func cursorText(cursor string) string { return base64.RawURLEncoding.EncodeToString([]byte(cursor)) }

// addTouchFields adds the parameters in a PATCH's body that its query lacks. Any other body is ignored.
func addTouchFields(x *exchange, query url.Values) (url.Values, error) {
	if x.encoding() != "" && (x.r.ContentLength == 0 || query.Has("ttl")) {
		return query, nil
	}
	body, err := x.body()
	if err != nil || len(body) == 0 {
		return query, err
	}
	args, err := wire.ParseArgs("", body, "", x.argOptions(false))
	if err != nil && slices.ContainsFunc(touchFields.assignedIn(string(body)), func(name string) bool { return !query.Has(name) }) {
		return nil, failf(http.StatusBadRequest, "%v", err)
	}
	all := url.Values{}
	for _, arg := range touchFields.correctArgs(args) {
		x.noteMisspelt(touchFields, arg.Key)
		isNull := arg.ContentType == store.JSON && string(arg.Data) == "null"
		if touchFields[fold(arg.Key)] == arg.Key && !isNull {
			all.Add(arg.Key, arg.Text())
		}
	}
	maps.Copy(all, query)
	return all, nil
}

// etags splits a conditional header. Only If-None-Match compares weakly.
func etags(r *http.Request, header string) (tags []string) {
	for _, line := range r.Header[header] {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = strings.TrimSpace(tag); header == "If-None-Match" {
				tag = strings.TrimPrefix(tag, "W/")
			}
			tags = append(tags, cmp.Or(tag, `""`))
		}
	}
	return tags
}
