package e2e

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/cacherkit/cacherkit/"

func TestImportsRunOneWay(t *testing.T) {
	for pkg, forbidden := range map[string]string{
		"cacher":                         `^net\b|redis|valkey|prometheus|clocktest|restserver|testify|durable|store$`,
		"durable":                        `^net/http$|go-chi|prometheus|restserver|clocktest|testify`,
		"policies":                       `^(time|sync)$|github`,
		"cacher/internal/eviction":       `clock|cacherkit/cacher$|restserver`,
		"cacher/internal/timeline":       `clock|cacherkit/(cacher|policies)$`,
		"internal/journal":               `^net\b|cacherkit/`,
		"clocktest":                      `cacherkit/`,
		"internal/store":                 `^net/http|redis|valkey|prometheus`,
		"restserver/internal/namespaces": `handlers|go-chi|restserver$`,
		"restserver/internal/handlers":   `settings|restserver$`,
		"restserver":                     `cmd/|settings|client$|kong|testproc`,
		"restserver/client":              `redis|valkey|prometheus|chi|restserver$`,
	} {
		list := "{{join .Deps `\n`}}" // all that would be linked
		if pkg == "policies" {
			list = "{{join .Imports `\n`}}"
		}
		out, err := exec.Command("go", "list", "-f", list, module+pkg).Output()
		require.NoError(t, err)
		require.NotEmpty(t, out)
		for dep := range strings.FieldsSeq(string(out)) {
			assert.NotRegexp(t, forbidden, dep, pkg)
		}
	}
}

func TestWhatIsSharedKnowsNothingOfTheServer(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", module+"internal/...").Output()
	require.NoError(t, err)
	require.Contains(t, string(out), module+"internal/redisstore")
	assert.NotRegexp(t, `restserver|go-chi|prometheus`, string(out))
}
