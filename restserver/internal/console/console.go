// Package console is the files of the page at /manage/console.
package console

import (
	"embed"
	"path"
)

//go:embed console.html console.css *.js
var files embed.FS

// Names is what is served under /manage/. They have no slash, which would make them a namespace's routes.
var Names = []string{
	"console", "console.css", "console.js", "console-api.js", "console-actions.js", "console-deliveries.js",
	"console-dom.js", "console-edit.js", "console-events.js", "console-values.js", "console-view.js",
}

// Policy lets the page load only its own files, and call only its own server. Trusted types
// keep any text from being taken as markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

var types = map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

// File takes one of Names.
func File(name string) (data []byte, contentType string) {
	if path.Ext(name) == "" {
		name += ".html"
	}
	data, err := files.ReadFile(name)
	if err != nil {
		panic(err) // they are embedded
	}
	return data, types[path.Ext(name)] + "; charset=utf-8"
}
