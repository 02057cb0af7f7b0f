package settings

import (
	"encoding"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cacherkit/cacherkit/restserver/internal/version"
)

// Input is where settings come from, strongest first.
type Input struct {
	Args    []string
	Getenv  func(string) string
	Environ []string // to warn of what is not read, and to tell an empty variable from none
	Dotenv  string   // the path of the .env file, which need not exist

	Stdout io.Writer // for --help and --version,
	Exit   func(int) // after which Exit is called
}

func (in Input) lookupEnv(name string) (text string, set bool) {
	text = in.Getenv(name)
	return text, text != "" || slices.Contains(in.Environ, name+"=")
}

// given is a setting's text and its source, as an error should name it.
type given struct {
	text, source string
	literal      bool // it is a number or a boolean of the config file
}

// readInto takes 1500.0 as 1500, unless it is meant as text.
func (g given) readInto(target encoding.TextUnmarshaler) error {
	if _, isText := target.(*text); g.literal && !isText {
		g.text = plainNumber(g.text)
	}
	return target.UnmarshalText([]byte(g.text))
}

// parsed is the settings after all sources have had their say.
type parsed struct {
	flags
	config   config
	sources  map[string]string // by flag; none for a default
	ranks    map[string]int    // of those sources; 0 for the command line, which is strongest
	home     string            // the user's directory
	warnings []string
}

const description = "A TTL cache server with timeout hooks.\n\n" +
	"Flags beat the environment, which beats .env in the working directory, which beats the config file."

// variablesOf returns one or two names, of which the first is the stronger.
func variablesOf(f *kong.Value) []string {
	own := variablePrefix + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
	if other := f.Tag.Get("var"); other != "" {
		return []string{other, own}
	}
	return []string{own}
}

func variableOf(f *kong.Value) string { return variablesOf(f)[0] }

// byVariable makes a lookup for fill.
func byVariable(lookup func(name string) given) func(*kong.Value) given {
	return func(f *kong.Value) (g given) {
		for _, name := range variablesOf(f) {
			if g.text == "" {
				g = lookup(name)
			}
		}
		return g
	}
}

var wordStart = regexp.MustCompile(`-.`)

func configKeyOf(f *kong.Value) string {
	return wordStart.ReplaceAllStringFunc(f.Name, func(s string) string { return strings.ToUpper(s[1:]) })
}

func isSetting(f *kong.Value) bool {
	return f.Name != "help" && f.Name != "version" && f.Name != "health-of"
}

func parse(in Input) (*parsed, error) {
	p := &parsed{sources: map[string]string{}, ranks: map[string]int{}, home: homeIn(in)}
	parser, err := kong.New(&p.flags, kong.Name("cacherd"), kong.Description(description), sharedDefaults(),
		kong.Vars{"version": "cacherd " + version.String()}, kong.Writers(in.Stdout, in.Stdout), kong.Exit(in.Exit),
		kong.ValueFormatter(func(f *kong.Value) string {
			if !isSetting(f) {
				return f.Help
			}
			return f.Help + " ($" + variableOf(f) + ")"
		}))
	if err != nil {
		return nil, err
	}
	ctx, err := parser.Parse(joinNegatives(in.Args))
	if err != nil {
		return nil, fmt.Errorf("%w (see cacherd --help)", err)
	} else if p.HealthOf != 0 { // the other sources are for the flags of that process to complete
		return p, nil
	}
	for _, step := range ctx.Path {
		if step.Flag == nil {
			continue
		}
		p.sources[step.Flag.Name] = "--" + step.Flag.Name
		if err := p.expandHome(step.Flag.Value); err != nil {
			return nil, err
		}
	}
	var settings []*kong.Value
	var variables, configKeys []string
	for _, f := range ctx.Flags() {
		if isSetting(f.Value) {
			settings, variables = append(settings, f.Value), append(variables, variablesOf(f.Value)...)
		}
		if isSetting(f.Value) && f.Name != "config" && f.Name != "node" {
			configKeys = append(configKeys, configKeyOf(f.Value))
		}
	}

	dotenv, err := readDotenv(in, variables)
	if err != nil {
		return nil, err
	}
	p.warnOfUnknown(unreadIn(in, variables), variables)
	p.warnOfUnknown(dotenv.others, variables)
	p.warnings = append(p.warnings, dotenv.warnings...)
	if err := errors.Join(
		p.fill(settings, 1, byVariable(func(name string) given { return given{text: in.Getenv(name), source: name + " in the environment"} })),
		p.fill(settings, 2, byVariable(func(name string) given { return dotenv.ours[name] })),
	); err != nil || p.Config == "" {
		return p, err
	}
	if p.config, err = readConfig(p.Config, configKeys); err != nil {
		return nil, err
	}
	return p, p.fill(settings, 3, func(f *kong.Value) given { return p.config.settings[configKeyOf(f)] })
}

// fill gives a source its say on the settings that no stronger one has set.
func (p *parsed) fill(settings []*kong.Value, rank int, lookup func(*kong.Value) given) error {
	for _, f := range slices.DeleteFunc(slices.Clone(settings), func(f *kong.Value) bool { return p.sources[f.Name] != "" }) {
		g := lookup(f)
		if g.text == "" {
			continue
		}
		p.sources[f.Name], p.ranks[f.Name] = g.source, rank
		target, ok := f.Target.Addr().Interface().(encoding.TextUnmarshaler)
		if !ok {
			target = (*text)(f.Target.Addr().Interface().(*string))
		}
		if err := g.readInto(target); err != nil {
			return fmt.Errorf("%s: %w", g.source, err)
		} else if err := p.expandHome(f); err != nil {
			return err
		}
	}
	return nil
}

var negative = regexp.MustCompile(`^-\.?\d`)

// joinNegatives turns "--ttl -1" into "--ttl=-1", so that the error is about the
// value rather than an unknown flag.
func joinNegatives(args []string) (joined []string) {
	for i, arg := range args {
		if i > 0 && negative.MatchString(arg) && strings.HasPrefix(args[i-1], "--") && !strings.Contains(args[i-1], "=") {
			joined[len(joined)-1] += "=" + arg
		} else {
			joined = append(joined, arg)
		}
	}
	return joined
}
