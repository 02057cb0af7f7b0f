package redisstore

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var commandName = regexp.MustCompile(`'([HXZ][A-Z]{2,}|TIME|UNLINK)'`)

// checkPermissions refuses an ACL under which a script would fail halfway, which Redis does not undo.
func (s *Store) checkPermissions() error {
	var commands []string
	files, _ := fs.Glob(luaFiles, "lua/*.lua") // they are embedded
	for _, file := range files {
		for _, call := range commandName.FindAllStringSubmatch(luaSource(strings.TrimSuffix(path.Base(file), ".lua")), -1) {
			commands = append(commands, call[1])
		}
	}
	slices.Sort(commands)
	check := &script{Lua: valkey.NewLuaScriptNoSha(luaSource("permissions")), keys: len(keyNames)}
	denied, err := s.run(s.shards[0], check, slices.Compact(commands)...)
	if len(denied) > 0 {
		return fmt.Errorf("the ACL of the Redis user denies %s: see \"Permissions\" in docs/operating/scaling.md", strings.Join(denied, ", "))
	}
	return err
}
