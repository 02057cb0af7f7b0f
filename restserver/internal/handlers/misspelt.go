package handlers

import (
	"net/url"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/typo"
)

// namesChecked bounds the work for a request that has a great many.
const namesChecked = 32

// noteMisspelt logs a parameter that is ignored, if it looks as if one of ours was meant.
func (x *exchange) noteMisspelt(ours spellings, given string) {
	if x.namesChecked++; x.namesChecked > namesChecked {
		return
	}
	if likely := ours.likely(given); likely != "" {
		x.ns.Log.Log(x.r.Context(), x.ns.misspelt.Level(likely, x.ns.clock.Now()),
			"a request has an unknown parameter, which is ignored", "parameter", given, "likely", likely)
	}
}

// methodsOf has the methods of /object that each parameter is for.
var methodsOf = map[string]string{
	"ttl": "PUT, POST, PATCH", "on_timeout": "PUT, POST, PATCH", "on_kickout": "PUT, POST, PATCH",
	"keep_deadline": "PUT, POST", "if_version": "PUT, POST, PATCH, DELETE", "pop": "DELETE",
}

// noteMisplaced logs a parameter of /object that the request's method ignores.
func (x *exchange) noteMisplaced(query url.Values) {
	for name := range query {
		if methods := methodsOf[name]; methods != "" && !strings.Contains(methods, x.r.Method) {
			x.ns.Log.Log(x.r.Context(), x.ns.misspelt.Level(x.r.Method+" "+name, x.ns.clock.Now()),
				"a request has a parameter that its method ignores", "method", x.r.Method, "parameter", name, "use", methods)
		}
	}
}

// likely returns the name of ours that the given one is close to, or "" if it is far from all, or is one of them.
func (s spellings) likely(given string) (name string) {
	const longest = 32
	if len(given) > longest {
		return ""
	}
	given = fold(given)
	if s[given] != "" {
		return ""
	} else if strings.HasPrefix(given, "ttl") { // as in ttl_seconds
		return s["ttl"]
	}
	least := longest
	for folded, ours := range s {
		slips := 1
		if len(folded) > 7 {
			slips = 2
		}
		if max(len(given)-len(folded), len(folded)-len(given)) > slips {
			continue
		}
		if d := typo.Distance(given, folded); d <= slips && (d < least || d == least && ours < name) {
			name, least = ours, d
		}
	}
	return name
}
