package restserver

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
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

func builtIns() map[string]command {
	return map[string]command{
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

// commands merges the built-in commands, the extensions and the switches.
func (o *Options) commands() (map[string]command, error) {
	commands := builtIns()
	for name, extension := range o.Extensions {
		lower := strings.ToLower(name)
		c, overrides := commands[lower]
		if err := checkName("extension", name); err != nil {
			return nil, err
		} else if lower == "all" || slices.Contains(reservedNames, lower) {
			return nil, fmt.Errorf("extension %q: the name is reserved", name)
		} else if extension == nil || c.extension != nil {
			return nil, fmt.Errorf("extension %q is nil, or is given twice", name)
		}
		commands[lower] = command{enabled: c.enabled || !overrides, extension: extension}
	}

	switches := map[string]bool{}
	for i, name := range slices.Concat(o.Enable, o.Disable) {
		lower := strings.ToLower(strings.TrimSpace(name))
		if _, known := commands[lower]; !known && lower != "all" {
			return nil, fmt.Errorf("cannot enable or disable %q: want all, %s", name, strings.Join(slices.Sorted(maps.Keys(commands)), ", "))
		}
		switches[lower] = i < len(o.Enable)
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
	if !s.commands[name].enabled {
		return failf(http.StatusForbidden, "%s not enabled.", strings.ToUpper(name))
	}
	return nil
}

func (s *Server) serveCommand(x *exchange) (err error) {
	name := strings.ToLower(x.param("command"))
	command, known := s.commands[name]
	if !known {
		return failf(http.StatusNotFound, "there is no command %.64q", name)
	}
	c := &commandCall{exchange: x}
	if err = s.allowed(name); err != nil {
		return c.reply(x, err)
	}
	if c.args, err = x.args(x.r.URL.RawQuery); err != nil {
		return err
	}
	if command.extension != nil {
		return s.extend(c, command.extension)
	}
	return c.reply(x, command.run(s, c))
}
