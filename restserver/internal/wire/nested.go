package wire

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file reads o[x]=1&o[y][0]=2 as RESTCache's Express does.

const (
	deepestNesting = 32
	// An index from here on is a member's name, unless the request has as many pairs.
	smallIndex = 100
)

var nestedKey = regexp.MustCompile(`(?s)^([^\[\]]+)\[((?:[^\[\]]*\]\[)*[^\[\]]*)\]$`)

// tree is a string, or else has members. An index costs no more than a name, since gaps are closed.
type tree struct {
	text    []byte
	names   []string // in order of arrival
	members map[string]*tree
	next    int // the index for []
}

func (p *parser) pair(key string, value []byte) error {
	var m []string
	if p.opts.Nested {
		m = nestedKey.FindStringSubmatch(key)
	}
	if m == nil {
		return p.add(Arg{key, value, store.Text})
	}
	deepest := min(deepestNesting, p.opts.Depth)
	root, path := strings.Clone(m[1]), strings.SplitN(m[2], "][", deepest+1)
	p.leaves++
	switch {
	case len(path) > deepest:
		return fmt.Errorf("the key %.40q nests more than %d deep", root, deepest)
	case p.leaves > p.opts.Keys:
		return fmt.Errorf("the request has more than %d nested values", p.opts.Keys)
	case !utf8.ValidString(m[2]) || !utf8.Valid(value):
		return fmt.Errorf("the key %.40q has a nested name or value that is not UTF-8", root)
	}
	t := p.trees[root]
	if t == nil {
		if err := p.add(Arg{Key: root, ContentType: store.JSON}); err != nil {
			return err
		}
		if p.trees == nil {
			p.trees = map[string]*tree{}
		}
		t = &tree{}
		p.trees[root] = t
	}
	for _, name := range path {
		t = t.member(name)
	}
	*t = tree{text: value}
	return nil
}

func (t *tree) member(name string) *tree {
	if name == "" {
		name = strconv.Itoa(t.next)
	}
	if i, ok := indexOf(name); ok {
		t.next = max(t.next, i+1)
	}
	if t.members == nil {
		t.members = map[string]*tree{}
	}
	if t.members[name] == nil {
		t.members[name], t.names = &tree{}, append(t.names, name)
	}
	return t.members[name]
}

func indexOf(name string) (int, bool) {
	i, err := strconv.ParseUint(name, 10, 30)
	return int(i), err == nil && strconv.Itoa(int(i)) == name
}

func (p *parser) renderTrees() {
	for key, t := range p.trees {
		p.args[p.position[key]].Data = bytes.Clone(t.append(nil, max(smallIndex, p.leaves))) // only its length is counted
	}
}

func (t *tree) append(dst []byte, indexLimit int) []byte {
	if t.members == nil {
		return AppendString(dst, t.text)
	}
	isArray := t.next <= indexLimit && !slices.ContainsFunc(t.names, func(name string) bool { _, ok := indexOf(name); return !ok })
	brackets := "{}"
	if isArray {
		brackets = "[]"
		slices.SortFunc(t.names, func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) })
	}
	dst = append(dst, brackets[0])
	for i, name := range t.names {
		if i > 0 {
			dst = append(dst, ',')
		}
		if !isArray {
			dst = append(AppendString(dst, name), ':')
		}
		dst = t.members[name].append(dst, indexLimit)
	}
	return append(dst, brackets[1])
}
