package e2e

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestManualHasNoBrokenLinkAndNoLostPage(t *testing.T) {
	for _, fault := range manualFaults(t, os.DirFS("..")) {
		t.Error(fault)
	}
}

func TestManualCheckFindsEachKindOfFault(t *testing.T) {
	tree := fstest.MapFS{}
	for name, text := range map[string]string{
		"README.md": "[group](docs/a/README.md) [folder](docs/a/) [web](https://example.com/x.md) [gone](docs/a/gone.md)\n" +
			"![picture](gone.png \"title\") [`code` in\ntwo lines](docs/a/Page.md) [outside](../README.md)\n\n[label]: gone.md\n",
		"docs/a/README.md": "[page](page.md#one) [second](page.md#one-1) [third](page.md#one-2) [comment](page.md#comment)\n" +
			"[other group](../b/stray.md) `f[T](x)`\n```go\nf[T](y)\n```\n",
		"docs/a/page.md":  "# One\n## One\n```sh\n# comment\n```\n[here](#one) [not here](#two) [root](/README.md)\n",
		"docs/b/stray.md": "[itself](stray.md)\n",
		"pkg/code.go":     "// See docs/a/page.md#one, docs/a/page.md#three and ../docs/a/moved.md.\n",
	} {
		tree[name] = &fstest.MapFile{Data: []byte(text)}
	}
	assert.ElementsMatch(t, []string{
		"README.md: docs/a/gone.md: no such file",
		"README.md: gone.png: no such file",
		"README.md: docs/a/Page.md: no such file",
		"README.md: ../README.md: no such file",
		"README.md: gone.md: no such file",
		"docs/a/README.md: page.md#one-2: no such heading",
		"docs/a/README.md: page.md#comment: no such heading",
		"docs/a/page.md: #two: no such heading",
		"pkg/code.go: /docs/a/page.md#three: no such heading",
		"pkg/code.go: /docs/a/moved.md: no such file",
		"docs/b/stray.md: neither README.md nor its group's first page links to it",
	}, manualFaults(t, tree))
}

func TestManualAnchorsAreThoseOfGitHub(t *testing.T) {
	for title, anchor := range map[string]string{
		"Smitty's routes":                       "smittys-routes",
		"4. Restore it":                         "4-restore-it",
		"go-cache, ttlcache and time.AfterFunc": "go-cache-ttlcache-and-timeafterfunc",
		"`--data-dir` & **S3_FIFO**":            "--data-dir--s3_fifo",
		"A [link](page.md) to Käse ##":          "a-link-to-käse",
	} {
		assert.Equal(t, []string{anchor}, anchorsOf("## "+title+"\n"), title)
	}
}

var (
	codeBlock   = regexp.MustCompile("(?ms)^ *```.*?^ *``` *$")
	codeSpan    = regexp.MustCompile("``[^\n]*?``|`[^`\n]*`")
	linkTarget  = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]\n]+\]: +)([^\s)]+)`) // inline, or a label's definition
	inlineLink  = regexp.MustCompile(`\[([^\]]*)\]\([^)]*\)`)
	heading     = regexp.MustCompile(`(?m)^#{1,6} +(.*?)(?: +#+)? *$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pM\pN_ -]`)
	pageInGo    = regexp.MustCompile(`\bdocs/[\w./-]+\.md(?:#[\w-]+)?`)
)

// manualFaults checks the relative links of README.md and docs/, and the pages that Go source names.
// It also checks that a reader can find each page, from README.md or from the README.md in its folder.
func manualFaults(t *testing.T, tree fs.FS) (faults []string) {
	exists, pages, sources := readTree(t, tree)
	require.Contains(t, pages, "README.md")
	require.NotEmpty(t, sources)

	listed := map[string]bool{"README.md": true}
	check := func(from, link string) {
		to, anchor, relative := resolveLink(t, from, link)
		text, isPage := pages[to]
		switch {
		case !relative:
		case !exists[to]:
			faults = append(faults, fmt.Sprintf("%s: %s: no such file", from, link))
		case isPage && anchor != "" && !slices.Contains(anchorsOf(text), anchor):
			faults = append(faults, fmt.Sprintf("%s: %s: no such heading", from, link))
		}
		if relative && from != to && (from == "README.md" || from == path.Join(path.Dir(to), "README.md")) {
			listed[to] = true
		}
	}
	for name, text := range pages {
		prose := codeSpan.ReplaceAllString(codeBlock.ReplaceAllString(text, ""), "")
		for _, link := range linkTarget.FindAllStringSubmatch(prose, -1) {
			check(name, link[1])
		}
	}
	for name, text := range sources {
		for _, page := range pageInGo.FindAllString(text, -1) {
			check(name, "/"+page)
		}
	}
	for name := range pages {
		if !listed[name] {
			faults = append(faults, name+": neither README.md nor its group's first page links to it")
		}
	}
	slices.Sort(faults)
	return faults
}

// readTree returns every path, and the texts of the manual's pages and of the Go files. Links are looked up
// among those paths, since a file system may ignore letter case and GitHub does not.
func readTree(t *testing.T, tree fs.FS) (exists map[string]bool, pages, sources map[string]string) {
	exists, pages, sources = map[string]bool{}, map[string]string{}, map[string]string{}
	require.NoError(t, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		exists[name] = true
		var texts map[string]string
		switch {
		case entry.IsDir() && name == ".git":
			return fs.SkipDir
		case name == "README.md", strings.HasPrefix(name, "docs/") && path.Ext(name) == ".md":
			texts = pages
		case path.Ext(name) == ".go" && name != "e2e/manual_test.go": // whose broken paths are on purpose
			texts = sources
		default:
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		texts[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
		return err
	}))
	return exists, pages, sources
}

// resolveLink returns the path from the repository's root that a link leads to, unless it is to another site.
func resolveLink(t *testing.T, from, link string) (to, anchor string, relative bool) {
	u, err := url.Parse(link)
	require.NoError(t, err, from)
	switch {
	case u.Scheme != "" || u.Host != "":
		return "", "", false
	case u.Path == "":
		return from, u.Fragment, true
	case path.IsAbs(u.Path):
		return path.Join(".", u.Path), u.Fragment, true
	default:
		return path.Join(path.Dir(from), u.Path), u.Fragment, true
	}
}

// anchorsOf follows GitHub: lower case, no punctuation, a hyphen for each space, and -1, -2 and so on for repeats.
func anchorsOf(page string) (anchors []string) {
	for _, h := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		title := strings.ToLower(inlineLink.ReplaceAllString(h[1], "$1"))
		first := strings.ReplaceAll(notInAnchor.ReplaceAllString(title, ""), " ", "-")
		anchor := first
		for n := 1; slices.Contains(anchors, anchor); n++ {
			anchor = fmt.Sprintf("%s-%d", first, n)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}
