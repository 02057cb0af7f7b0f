package handlers

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"

	"github.com/cacherkit/cacherkit/internal/store"
)

const commandRoute = "command"

// command is one command of the RESTCache protocol: built in, or an extension.
type command struct {
	enabled   bool
	run       func(*Server, *commandCall) error
	extension Extension
}

type commandCall struct {
	*exchange
	args []wire.Arg
	envelope
}

func builtIns() Commands {
	return Commands{
		"ping":     {enabled: true, run: (*Server).ping},
		"set":      {enabled: true, run: (*Server).set},
		"get":      {enabled: true, run: (*Server).get},
		"del":      {enabled: true, run: (*Server).del},
		"incr":     {enabled: true, run: (*Server).incr},
		"decr":     {enabled: true, run: (*Server).decr},
		"expire":   {enabled: true, run: (*Server).expire},
		"unexpire": {enabled: true, run: (*Server).unexpire},
		"random":   {enabled: true, run: (*Server).random},
		"keys":     {run: (*Server).keys},
		"stats":    {run: (*Server).stats},
		"backup":   {run: (*Server).backup},
		"restore":  {run: (*Server).restore},
		"dump":     {run: (*Server).dump},
		"flush":    {run: (*Server).flush},
	}
}

// Commands is the commands that a server has, by their names in lower case.
type Commands map[string]command

// NewCommands merges the built-in commands, the extensions and the switches.
func NewCommands(extensions map[string]Extension, enable, disable []string) (Commands, error) {
	commands := builtIns()
	for name, extension := range extensions {
		lower := strings.ToLower(name)
		c, overrides := commands[lower]
		if err := store.CheckName("extension", name); err != nil {
			return nil, err
		} else if lower == "all" || slices.Contains(ReservedNames, lower) {
			return nil, fmt.Errorf("extension %q: the name is reserved", name)
		} else if extension == nil || c.extension != nil {
			return nil, fmt.Errorf("extension %q is nil, or is given twice", name)
		}
		commands[lower] = command{enabled: c.enabled || !overrides, extension: extension}
	}

	switches := map[string]bool{}
	for i, name := range slices.Concat(enable, disable) {
		lower := strings.ToLower(strings.TrimSpace(name))
		if _, known := commands[lower]; !known && lower != "all" {
			return nil, fmt.Errorf("cannot enable or disable %q: want all, %s", name, strings.Join(slices.Sorted(maps.Keys(commands)), ", "))
		}
		switches[lower] = i < len(enable)
	}
	for name, c := range commands {
		for _, key := range []string{"all", name} {
			if on, set := switches[key]; set {
				c.enabled = on
			}
		}
		commands[name] = c
	}
	return commands, nil
}

// allowed returns RESTCache's error for a disabled command.
func (s *Server) allowed(name string) error {
	if !s.Commands[name].enabled {
		return failf(http.StatusForbidden, "%s not enabled.", strings.ToUpper(name)).as(wire.CodeDisabled)
	}
	return nil
}

func (s *Server) serveCommand(x *exchange) (err error) {
	name := strings.ToLower(x.param("command"))
	command, known := s.Commands[name]
	if !known {
		return failf(http.StatusNotFound, "there is no command %.64q", name)
	}
	c := &commandCall{exchange: x, envelope: newEnvelope(x)}
	if err = s.allowed(name); err != nil {
		return c.reply(x, err)
	}
	if c.args, err = x.args(x.r.URL.RawQuery, s.NestedArgs); err != nil {
		return err
	}
	if command.extension != nil {
		return s.extend(c, command.extension)
	}
	return c.reply(x, command.run(s, c))
}
