package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRecipesQuoteTheExamples(t *testing.T) {
	programs, err := filepath.Glob("../examples/*/main.go")
	require.NoError(t, err)
	var source strings.Builder
	for _, path := range programs {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		source.Write(text)
	}
	page, err := os.ReadFile("../docs/library/recipes.md")
	require.NoError(t, err)
	quotes := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	require.NotEmpty(t, quotes)
	for _, quote := range quotes {
		found := strings.Contains(source.String(), quote[1])
		assert.True(t, found, "no example has:\n%s", quote[1])
	}
}
