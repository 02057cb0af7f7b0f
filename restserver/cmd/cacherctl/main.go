// Command cacherctl runs one command against cacherd, or opens a shell.
package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"reflect"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/term"

	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/client"
	"github.com/cacherkit/cacherkit/restserver/internal/version"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

type flags struct {
	URL       string           `env:"CACHER_URL" default:"http://127.0.0.1:8080" help:"The server."`
	Token     string           `env:"CACHER_TOKEN" help:"The server's token."`
	TokenFile string           `env:"CACHER_TOKEN_FILE" placeholder:"FILE" help:"File that holds the token, if --token is not given."`
	Namespace string           `short:"n" env:"CACHER_NAMESPACE" placeholder:"NAME" help:"The namespace to start in, if not the server's choice."`
	CA        string           `name:"ca" env:"CACHER_CA" placeholder:"FILE" help:"PEM certificate to trust for HTTPS."`
	Timeout   time.Duration    `default:"30s" help:"Timeout of a command."`
	History   string           `env:"CACHER_HISTORY" placeholder:"FILE" help:"Keep the shell's history in this file. It will hold the values that you type."`
	Version   kong.VersionFlag `help:"Print the version."`
	Command   []string         `arg:"" optional:"" help:"One command; put -- before it if an argument starts with -. Without it, commands come from the terminal or a pipe."`
}

func main() {
	var f flags
	kong.Parse(&f, kong.Name("cacherctl"), kong.Description("A client for cacherd. Its commands:\n\n"+usage("\t")),
		kong.Vars{"version": "cacherctl " + version.String()}, kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(readDuration)))
	if err := run(context.Background(), f, os.Stdin, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "cacherctl:", printable(err.Error()))
		os.Exit(1)
	}
}

// readDuration lets a flag take the same forms as EXPIRE.
func readDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("duration", &text); err != nil {
		return err
	}
	d, err := wire.ParseDuration(text, time.Second)
	target.SetInt(int64(d))
	return err
}

func run(ctx context.Context, f flags, in io.Reader, out, errOut io.Writer) error {
	transport, err := transportFor(f.CA)
	if err != nil {
		return err
	}
	defer transport.CloseIdleConnections()
	flagBeatsVariable := f.TokenFile != os.Getenv("CACHER_TOKEN_FILE") && f.Token == os.Getenv("CACHER_TOKEN")
	if f.TokenFile != "" && (f.Token == "" || flagBeatsVariable) {
		if f.Token, err = textfile.ReadSecret(f.TokenFile); err != nil {
			return err
		}
	}
	server, err := client.New(f.URL, client.Options{Token: f.Token, HTTPClient: &http.Client{Transport: transport}})
	if err != nil {
		return err
	}
	s := &session{server: server, namespace: f.Namespace, timeout: cmp.Or(f.Timeout, time.Minute), out: out, errOut: errOut}
	if file, ok := out.(*os.File); ok {
		s.terminal = term.IsTerminal(int(file.Fd()))
	}
	if len(f.Command) > 0 {
		return s.execute(ctx, wordsOf(f.Command))
	}
	if file, ok := in.(*os.File); ok && s.terminal && term.IsTerminal(int(file.Fd())) {
		return s.shell(ctx, file, f.History)
	}
	return s.script(ctx, in)
}

func transportFor(ca string) (*http.Transport, error) {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment}
	if ca == "" {
		return transport, nil
	}
	roots, err := textfile.ReadAuthorities(ca)
	if err != nil {
		return nil, err
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	return transport, nil
}
