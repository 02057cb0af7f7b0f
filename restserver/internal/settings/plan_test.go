package settings

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type sources struct {
	args           string
	env            map[string]string
	dotenv, config string
}

func (s sources) load(t *testing.T) (*Plan, error) {
	t.Chdir(t.TempDir())
	if s.config != "" {
		s.args += " --config c.json"
		require.NoError(t, os.WriteFile("c.json", []byte(s.config), 0o600))
	}
	if s.dotenv != "" {
		require.NoError(t, os.WriteFile(".env", []byte(s.dotenv), 0o600))
	}
	in := Input{Args: strings.Fields(s.args), Getenv: func(name string) string { return s.env[name] }, Dotenv: ".env", Stdout: &bytes.Buffer{}, Exit: os.Exit}
	for name, value := range s.env {
		in.Environ = append(in.Environ, name+"="+value)
	}
	return Load(in)
}

func (s sources) must(t *testing.T) *Plan {
	t.Helper()
	plan, err := s.load(t)
	require.NoError(t, err)
	return plan
}

// asSaved returns the text as various editors would save it.
func asSaved(t *testing.T, text string) []string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	forms := []string{text, "\ufeff" + text, crlf, strings.ReplaceAll(text, "\n", "\r"), strings.TrimSpace(text)}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		utf16, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf)
		require.NoError(t, err)
		forms = append(forms, utf16, utf16[2:])
	}
	return forms
}

func TestDefaults(t *testing.T) {
	plan := sources{}.must(t)
	assert.Equal(t, []Listener{{Addr: "127.0.0.1:8080"}}, plan.Listeners)
	assert.Equal(t, restserver.Namespace{Slots: 10000, MaxBytes: 1 << 30, TTL: time.Hour, Store: "memory", Shards: 1}, plan.Options.Default)
	server := plan.NewServer()
	assert.Positive(t, min(server.ReadHeaderTimeout, server.ReadTimeout, server.WriteTimeout, server.IdleTimeout))
}

func TestFlagsBeatTheEnvironmentWhichBeatsDotenvWhichBeatsTheConfig(t *testing.T) {
	o := sources{
		args:   "--slots 1 --enable keys --enable dump",
		env:    map[string]string{"MEMORY_SLOTS": "bad but beaten", "MEMORY_TTL": "90s"},
		dotenv: "MEMORY_SLOTS=3\nMEMORY_TTL=3\nEVIC_POLICY=lru\nCACHER_ENABLE=all\nCACHER_TOKEN=\n",
		config: `{"slots": 4, "ttl": 4, "policy": "s3-fifo", "maxBytes": "2 MB", "disable": ["get", "KEYS", "set"], "commandTtl": 500, "token": "t"}`,
	}.must(t).Options
	assert.Equal(t, restserver.Namespace{Slots: 1, MaxBytes: 2e6, TTL: 90 * time.Second, Strategy: policies.LRU, Store: "memory", Shards: 1}, o.Default)
	assert.Equal(t, [][]string{{"keys", "dump"}, {"get", "set"}, {"t"}}, [][]string{o.Enable, o.Disable, {o.Token}})
	assert.Equal(t, 500*time.Millisecond, o.CommandTTL)
}

func TestDotenvAsPeopleSaveIt(t *testing.T) {
	const text = "# comment\n\nexport MEMORY_SLOTS = 5  # five # really\n  MEMORY_TTL=\" 1.5 \"\nPEM=\"two\nlines\"\nBASE=/var\n" +
		"EVIC_POLICY='Oldest-First' # quoted\nCACHER_BACKUP_DIR=${BASE}/sauvegardés\nCACHER_TOKEN='a$B#c'\n"
	for _, form := range asSaved(t, text) {
		o := sources{dotenv: form}.must(t).Options
		assert.Equal(t, restserver.Namespace{Slots: 5, MaxBytes: 1 << 30, TTL: 1500 * time.Millisecond, Strategy: policies.OldestFirst, Store: "memory", Shards: 1}, o.Default)
		assert.Equal(t, []string{"/var/sauvegardés", "a$B#c"}, []string{o.Backups.Dir, o.Token})
	}
}

const smitty = `{"port": 8080, "mono": true, "defaultNamespace": "users",
 "nodes": [{"name": "users", "port": 9001, "maxSize": 500},
           {"name": "carts", "host": "http://127.0.0.2", "port": 9002, "maxSize": 50}]}
`

func TestSmittyConfigAsPeopleSaveIt(t *testing.T) {
	for _, form := range asSaved(t, smitty) {
		plan := sources{config: form}.must(t)
		assert.Equal(t, []Listener{{Addr: "127.0.0.1:8080"}}, plan.Listeners)
		assert.Equal(t, "users", plan.Options.InitialNamespace)
		assert.Equal(t, map[string]restserver.Namespace{
			"users": {Slots: 500, MaxBytes: 1 << 30, Strategy: policies.LRU, Store: "memory"},
			"carts": {Slots: 50, MaxBytes: 1 << 30, Strategy: policies.LRU, Store: "memory"},
		}, plan.Options.Namespaces)
	}
}

func TestWithoutMonoNodesGetAPortOrAProcessOfTheirOwn(t *testing.T) {
	config := strings.Replace(smitty, "true", "false", 1)
	controller := sources{config: config}.must(t)
	assert.Equal(t, []Listener{{"127.0.0.1:8080", ""}, {"127.0.0.1:9001", "users"}}, controller.Listeners)
	assert.Equal(t, "http://127.0.0.2:9002", controller.Options.Namespaces["carts"].NodeURL)

	node := sources{config: config, args: "--node carts", dotenv: "CACHER_ADDR=127.0.0.1:8080"}.must(t)
	assert.Equal(t, []Listener{{Addr: "127.0.0.2:9002"}}, node.Listeners)
	node = sources{config: config, args: "--node carts --addr :9002 --allow-anonymous"}.must(t)
	assert.Equal(t, []Listener{{Addr: ":9002"}}, node.Listeners)
}

func TestOpenAddressNeedsATokenOrConsent(t *testing.T) {
	for args, ok := range map[string]bool{
		"--addr :80": false, "--addr 0.0.0.0:80": false, "--addr [::]:80": false, "--addr cache.example:80": false, "--addr :80 --allow-anonymous=false": false,
		"--addr :80 --token t": true, "--addr :80 --allow-anonymous": true, "--addr localhost:80": true, "--addr [::1]:80": true,
	} {
		_, err := sources{args: args}.load(t)
		assert.Equal(t, ok, err == nil, args)
	}
}

func TestErrorsNameTheSettingItsSourceAndWhatIsAllowed(t *testing.T) {
	nodes := func(list string) sources { return sources{config: `{"port": 8080, "nodes": [` + list + `]}`} }
	for want, s := range map[string]sources{
		`--slots: "-1" is not a whole number of 0 or more`:                 {args: "--slots -1"},
		`MEMORY_TTL in the environment: "1 hour" is neither seconds nor`:   {env: map[string]string{"MEMORY_TTL": "1 hour"}},
		`EVIC_POLICY in .env, line 2: unknown strategy "LFU": want REJECT`: {dotenv: "\nEVIC_POLICY=LFU"},
		`CACHER_ENABLE in .env, line 1: cannot enable or disable "key"`:    {dotenv: "CACHER_ENABLE=get,key"},
		".env, line 2: want NAME=value":                                    {dotenv: "A=1\nMEMORY_SLOTS 5\nCACHER_TOKEN=secret"},
		".env, line 1: the quotes of CACHER_TOKEN do not close":            {dotenv: "CACHER_TOKEN=\"secret\nA=1"},
		`.env, line 1: CACHER_TOKEN has a "$"`:                             {dotenv: "CACHER_TOKEN=secret$X1"},
		".env, line 1: CACHER_TOKEN has typographic quotes":                {dotenv: "CACHER_TOKEN=“secret”"},
		".env: line 1 is not UTF-8":                                        {dotenv: "CACHER_BACKUP_DIR=\xe9"},
		"--token: a token is printable ASCII":                              {args: "--token="},
		"--store: want memory, or redis://":                                {args: "--store rediz://:secret@host"},
		`--on-timeout: "x" is not among the hooks`:                         {args: "--on-timeout x"},
		"--tls-cert and --tls-key go together":                             {args: "--tls-cert x"},
		"open nothing.json":                                                {args: "--config nothing.json"},
		`interval in c.json: "0" must be more than 0`:                      {config: `{"interval": 0}`},
		`maxBytes in c.json: "1 gig" is not a size`:                        {config: `{"maxBytes": "1 gig"}`},
		`c.json: unknown key "prot": want addr,`:                           {config: `{"prot": 1}`},
		`c.json: key "mono" is given twice`:                                {config: `{"mono": true, "mono": false}`},
		"c.json: invalid JSON: line 2":                                     {config: "{\"mono\": true,\n,}"},
		`c.json: hooks: "h": unknown key "key": want ca, previousSecret, previousSecretFile, secret, secretFile, url`: {config: `{"hooks": {"h": {"key": "secret"}}}`},
		`node 1 "a": unknown key "size"`:                                     nodes(`{"name": "a", "size": 1}`),
		`node 2 "a": the name is a duplicate`:                                nodes(`{"name": "a"}, {"name": "a"}`),
		`node "a": the port of 127.0.0.1:8080 clashes with the controller's`: nodes(`{"name": "a", "port": 8080}`),
		`node "b": the port of localhost:9001 clashes with that of node "a"`: nodes(`{"name": "a", "port": 9001}, {"name": "b", "host": "localhost:9001"}`),
		`node "a": localhost:8080 points back at the controller`:             nodes(`{"name": "a", "host": "http://localhost", "port": 8080}`),
		`--node: --config must have a node named "b" with a host`:            {args: "--node b", config: `{"nodes": [{"name": "b"}]}`},
		"--node: mono is true in c.json":                                     {args: "--node carts", config: smitty},
	} {
		_, err := s.load(t)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, strings.TrimSuffix(err.Error(), "secret, secretFile, url"), "secret")
	}
}

func TestEverySettingIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operating/settings.md")
	require.NoError(t, err)
	for _, f := range kong.Must(&flags{}, sharedDefaults()).Model.Flags {
		if isSetting(f.Value) {
			assert.Contains(t, string(manual), "| `--"+f.Name+"` | `"+variableOf(f.Value)+"` | "+f.Default)
		}
	}
}

func TestFsyncIsAlwaysOrADuration(t *testing.T) {
	for text, want := range map[string]time.Duration{"always": 0, "ALWAYS": 0, "1s": time.Second, "0.5": time.Second / 2} {
		o := sources{config: `{"dataDir": "d", "fsync": "` + text + `"}`}.must(t).Options
		assert.Equal(t, []string{"d", want.String()}, []string{o.DataDir, o.Fsync.String()})
	}
	_, err := sources{env: map[string]string{"CACHER_FSYNC": "everysec"}}.load(t)
	assert.ErrorContains(t, err, `"everysec" is neither always nor a duration`)
}
