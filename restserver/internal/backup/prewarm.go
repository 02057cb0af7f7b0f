package backup

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/memstore/state"
)

// datedName is a name that RESTCache has given, or that of its mark. A copy to a file system without colons has other characters in their place.
var datedName = regexp.MustCompile(`^(\d{4}-\d\d-\d\d_\d\d)\D?(\d\d)\D?(\d\d)\D?(\d{3})Z(?i:\.rc\.bak)(?:\.loaded)?$`)

// dateOf returns the time in such a name as text that sorts, and "" for any other name.
func dateOf(name string) string {
	if m := datedName.FindStringSubmatch(name); m != nil {
		return strings.Join(m[1:], "")
	}
	return ""
}

// prewarm adds each *.rc.bak file that neither the journal nor a backup has taken in yet, and returns their paths. Loading one
// again would bring back deleted keys. So would loading any but the latest of RESTCache's own, as each is a full backup.
func (m *Manager) prewarm(to *state.Snapshot, newest File) (loaded []string, amended bool) {
	files, _ := m.scan(isPrewarm)
	slices.SortFunc(files, func(a, b File) int { return cmp.Compare(dateOf(b.Name), dateOf(a.Name)) })
	m.prewarmed = map[string]string{}
	latest := m.latestLoaded(to)
	var passedOver []string
	fresh := map[string]*state.Snapshot{} // by name
	for _, f := range files {
		if date := dateOf(f.Name); date != "" && date < latest {
			passedOver = append(passedOver, f.Name)
			continue
		}
		sum := sha256.New()
		err := m.reading(f.Name, func(r io.Reader) error { _, err := io.Copy(sum, r); return err })
		hash := fmt.Sprintf("%x", sum.Sum(nil))
		mark, _ := os.ReadFile(m.path(f.Name + loadedSuffix))
		first, same := strings.CutPrefix(string(mark), hash+" ")
		inBackup, inJournal := same && newest.Name >= strings.TrimSpace(first) && newest.Name != "", to.Sources[f.Name] == hash
		if !inBackup && !inJournal {
			file, readErr := m.read(f.Name)
			if err != nil { // it may be whole, and be loaded at a later start
				latest = max(latest, dateOf(f.Name))
			}
			if err = cmp.Or(err, readErr); err != nil {
				m.Logger.Error("PRE-WARM FILE IS DAMAGED, and was not loaded", "file", m.path(f.Name), "error", err)
				continue
			}
			fresh[f.Name] = file
		}
		to.Sources[f.Name], amended, latest = hash, amended || !inJournal, max(latest, dateOf(f.Name))
		if !inBackup {
			m.prewarmed[f.Name] = hash
		}
	}
	slices.SortFunc(files, byAge) // of two with the same key, the newer wins
	for _, f := range files {
		if file := fresh[f.Name]; file != nil {
			to.Items, loaded = append(to.Items, file.Items...), append(loaded, m.path(f.Name))
		}
	}
	if passedOver != nil {
		m.Logger.Info("only the latest of RESTCache's backups is loaded, so these older ones are not", "files", passedOver)
	}
	return loaded, amended
}

// latestLoaded returns the date of the latest of RESTCache's backups that an earlier start has loaded, even if that file is gone.
func (m *Manager) latestLoaded(from *state.Snapshot) (date string) {
	marks, _ := m.scan(func(name string) bool { return strings.HasSuffix(name, loadedSuffix) })
	for _, mark := range marks {
		date = max(date, dateOf(mark.Name))
	}
	for name := range from.Sources {
		date = max(date, dateOf(name))
	}
	return date
}
