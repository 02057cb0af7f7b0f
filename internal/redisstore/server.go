package redisstore

import (
	"context"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var commandName = regexp.MustCompile(`'([HXZ][A-Z]{2,}|TIME|UNLINK)'`)

// checkServer refuses a server or an ACL under which a script would fail halfway, which Redis does not undo.
func (s *Store) checkServer(ctx context.Context) error {
	var commands []string
	files, _ := fs.Glob(luaFiles, "lua/*.lua") // they are embedded
	for _, file := range files {
		for _, call := range commandName.FindAllStringSubmatch(luaSource(strings.TrimSuffix(path.Base(file), ".lua")), -1) {
			commands = append(commands, call[1])
		}
	}
	slices.Sort(commands)
	check := &script{Lua: valkey.NewLuaScriptNoSha(luaSource("server")), keys: len(keyNames)}
	reply, err := s.run(ctx, s.shards[0], check, slices.Compact(commands)...)
	switch {
	case err != nil && strings.Contains(err.Error(), "NOPERM") && strings.Contains(err.Error(), "key"):
		return fmt.Errorf("the ACL of the Redis user denies the keys %s:*; allow those, or add ?prefix= to the URL with the start of the keys that it allows", s.opts.Prefix)
	case err != nil:
		return err
	case reply[0] != "":
		return fmt.Errorf("the server cannot run the scripts, as %s: see \"What Redis must offer\" in docs/operating/scaling.md", reply[0])
	case len(reply) > 1:
		return fmt.Errorf("the ACL of the Redis user denies %s: see \"Permissions\" in docs/operating/scaling.md", strings.Join(reply[1:], ", "))
	default:
		return nil
	}
}
