package redisstore

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var commandCall = regexp.MustCompile(`(?:redis\.p?call|callWith)\('(\w+)'`)

// checkPermissions refuses an ACL under which a script would fail halfway, which Redis does not undo.
func (s *Store) checkPermissions() error {
	var commands []string
	files, _ := luaFiles.ReadDir("lua") // it is embedded
	for _, file := range files {
		for _, call := range commandCall.FindAllStringSubmatch(luaSource(strings.TrimSuffix(file.Name(), ".lua")), -1) {
			commands = append(commands, call[1])
		}
	}
	slices.Sort(commands)
	check := &script{Lua: valkey.NewLuaScriptNoSha(luaSource("permissions")), keys: s.shards[0].keys}
	denied, err := s.run(s.shards[0], check, slices.Compact(commands)...)
	if len(denied) > 0 {
		return fmt.Errorf("the ACL of the Redis user denies %s: see \"Permissions\" in docs/operating/scaling.md", strings.Join(denied, ", "))
	}
	return err
}
