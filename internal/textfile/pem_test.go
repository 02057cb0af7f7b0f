package textfile

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func save(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "saved.pem")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestPEMFilesLoadHoweverTheyWereSaved(t *testing.T) {
	certPath, keyPath := testproc.Certificate(t)
	want, err := tls.LoadX509KeyPair(certPath, keyPath)
	require.NoError(t, err)
	wantPool := x509.NewCertPool()
	wantPool.AddCert(want.Leaf)
	cert, err := os.ReadFile(certPath)
	require.NoError(t, err)
	key, err := os.ReadFile(keyPath)
	require.NoError(t, err)

	for name, as := range map[string]func(string) string{
		"clean":             func(s string) string { return s },
		"byte-order mark":   func(s string) string { return "\ufeff" + s },
		"CRLF":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"a Latin-1 comment": func(s string) string { return "# S\xe3o Paulo\n" + s },
		"UTF-16": func(s string) string {
			s, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
			return s
		},
	} {
		t.Run(name, func(t *testing.T) {
			joined := save(t, as(string(key))+as(string(cert)))
			for _, paths := range [][2]string{{save(t, as(string(cert))), save(t, as(string(key)))}, {joined, joined}} {
				pair, err := ReadKeyPair(paths[0], paths[1])
				require.NoError(t, err)
				assert.Equal(t, want.Certificate, pair.Certificate)
				pool, err := ReadAuthorities(paths[0])
				require.NoError(t, err)
				assert.True(t, wantPool.Equal(pool))
			}
		})
	}
}

func TestABadPEMFileIsNamed(t *testing.T) {
	for text, cause := range map[string]string{"hello": "holds no PEM certificate", "\xff\xfe-\x00-": "cut short"} {
		path := save(t, text)
		_, err := ReadAuthorities(path)
		require.ErrorContains(t, err, path)
		require.ErrorContains(t, err, cause)
	}
}
