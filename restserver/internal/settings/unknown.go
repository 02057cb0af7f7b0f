package settings

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/typo"
)

const variablePrefix = "CACHER_"

var (
	cacherctlVariables = []string{"CACHER_URL", "CACHER_NAMESPACE", "CACHER_CA", "CACHER_HISTORY"}
	ourPrefix          = regexp.MustCompile(`^CACHER(D|KIT)?_`)
	// serviceLink matches NAME=value as Kubernetes sets it for a service called cacher or cacher-something.
	serviceLink = regexp.MustCompile(`^\w+_(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)`)
)

// warnOfUnknown takes variables that have not been read, by name.
func (p *parsed) warnOfUnknown(unread map[string]given, variables []string) {
	// A name without our prefix is compared only with these, since CACHE_STORE and the like belong to other programs.
	unprefixed := slices.DeleteFunc(slices.Clone(variables), ourPrefix.MatchString)
	for _, name := range slices.Sorted(maps.Keys(unread)) {
		upper := strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(name))
		meant := variables
		if !ourPrefix.MatchString(upper) {
			meant = slices.DeleteFunc(slices.Clone(unprefixed), func(v string) bool { return !resembles(upper, v) })
		}
		if len(meant) == 0 || slices.Contains(cacherctlVariables, upper) || serviceLink.MatchString(name+"="+unread[name].text) {
			continue
		}
		nearest := slices.MinFunc(meant, func(a, b string) int { return cmp.Compare(typo.Distance(upper, a), typo.Distance(upper, b)) })
		p.warnings = append(p.warnings, fmt.Sprintf("%s is no setting, and is ignored; the nearest is %s", unread[name].source, nearest))
	}
}

// resembles reports whether a name is one slip from a variable, or has its words longer or shorter, as EVICTION_POLICY does.
func resembles(name, variable string) bool {
	sameStem := func(a, b string) bool {
		return min(len(a), len(b)) >= 3 && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a))
	}
	return typo.Distance(name, variable) <= 1 || slices.EqualFunc(strings.Split(name, "_"), strings.Split(variable, "_"), sameStem)
}

// unreadIn returns the environment without the given variables. Windows finds those in any letter case.
func unreadIn(in Input, variables []string) map[string]given {
	unread := map[string]given{}
	for _, pair := range in.Environ {
		name, text, _ := strings.Cut(pair, "=")
		if upper := strings.ToUpper(name); text != "" && (!slices.Contains(variables, upper) || in.Getenv(upper) == "") {
			unread[name] = given{text: text, source: name + " in the environment"}
		}
	}
	return unread
}
