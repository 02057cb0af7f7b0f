package namespaces

import (
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

// This file warns at the start of what is stored under a name that is no longer configured.

func (ns *Namespace) warnOfUnknownHooks(known map[string]webhook.Endpoint) {
	use := ns.Memory.HooksInUse()
	if use[store.Callback] != (memstore.HookUse{}) {
		ns.Log.Warn("the package durable has written here, and the timeouts of its items wait for the Go program")
	}
	for _, name := range slices.Sorted(maps.Keys(use)) {
		if _, configured := known[name]; !configured && name != store.Callback && use[name] != (memstore.HookUse{}) {
			remedy := "configure a webhook of that name too"
			if name == defaults.Webhook {
				remedy = "start with --webhook again or " + remedy
			}
			ns.Log.Warn("items or deliveries name a webhook that is not configured, so their deliveries will fail: "+
				remedy+", and then retry those that have failed",
				"hook", name, "items", use[name].Items, "deliveries", use[name].Deliveries)
		}
	}
}

// WarnOfUnclaimed looks for journals and backups that no namespace loads. Either directory may be "".
// inMemory has the names that do, in this process or in a node that may share the directories.
func WarnOfUnclaimed(dataDir, backupRoot string, inMemory func(name string) bool, log *slog.Logger) {
	warned := map[string]bool{}
	look := func(what, parent string, count func(dir string) (items, deliveries int, err error)) {
		entries, _ := os.ReadDir(parent)
		for _, e := range entries {
			dir := filepath.Join(parent, e.Name())
			if !e.IsDir() || inMemory(e.Name()) || warned[e.Name()] || dirlock.Held(dir) {
				continue
			}
			message := "no namespace in memory has the name of this " + what + ", so its timeouts do not fire: configure that namespace " +
				"again, or stop the server and put the directory in the place of the new name's; delete it if it is not wanted"
			if items, deliveries, err := count(dir); err != nil {
				log.Warn(message, "dir", dir, "error", err)
			} else if warned[e.Name()] = items+deliveries > 0; warned[e.Name()] {
				log.Warn(message, "dir", dir, "items", items, "deliveries", deliveries)
			}
		}
	}
	if dataDir != "" {
		look("journal", memstore.JournalDir(dataDir, ""), memstore.Count)
	}
	if backupRoot != "" {
		look("backup", backupDir(backupRoot, ""), backup.Count)
	}
}
