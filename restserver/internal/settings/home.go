package settings

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/alecthomas/kong"
)

// expandHome replaces the ~ that starts a path. No shell has done that in .env, the config file or --data-dir=~/data.
func (p *parsed) expandHome(f *kong.Value) error {
	if f.Tag.PlaceHolder != "DIR" && f.Tag.PlaceHolder != "FILE" {
		return nil
	}
	path, source := f.Target.String(), p.sources[f.Name]
	rest, found := strings.CutPrefix(path, "~")
	if !found {
		return nil
	}
	switch _, err := os.Stat(path); {
	case err == nil: // which may hold data
		p.warnings = append(p.warnings, fmt.Sprintf("%s: %s exists in the working directory, and is used. If you meant your home directory, "+
			"stop the server and move it there", source, path))
	case rest != "" && !os.IsPathSeparator(rest[0]):
		p.warnings = append(p.warnings, fmt.Sprintf("%s: only ~/ stands for a home directory, so %s is in the working directory", source, path))
	case p.home == "":
		return fmt.Errorf("%s: the path starts with ~, but HOME is not set: write it in full", source)
	default:
		f.Target.SetString(filepath.Join(p.home, rest))
	}
	return nil
}

func homeIn(in Input) string { return cmp.Or(in.Getenv("HOME"), in.Getenv("USERPROFILE")) }
