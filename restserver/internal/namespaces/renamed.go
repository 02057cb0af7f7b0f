package namespaces

import (
	"cmp"
	"errors"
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

// webhookMark returns the file that is there while the namespace's timeouts go to the hook of --webhook, or
// "" if nothing is stored.
func (ns *Namespace) webhookMark(c Config) string {
	if dir := cmp.Or(c.Memory.DataDir, c.Backups.Dir); dir != "" {
		return memstore.JournalDir(dir, ns.Name) + ".webhook"
	}
	return ""
}

func (ns *Namespace) markWebhook(c Config) {
	if mark := ns.webhookMark(c); mark == "" || c.Store.Hooks.OnTimeout != defaults.Webhook {
		_ = os.Remove(mark) // which is seldom there
	} else if err := errors.Join(os.MkdirAll(filepath.Dir(mark), 0o700), os.WriteFile(mark, nil, 0o600)); err != nil {
		ns.Log.Warn("cannot note that --webhook is set, so a start without it would keep no timeouts for it", "error", err)
	}
}

// droppedWebhook returns that hook's name if an earlier run had it, so that a forgotten flag loses no timeout.
func (ns *Namespace) droppedWebhook(c Config) string {
	if _, err := os.Stat(ns.webhookMark(c)); err != nil || c.Store.Hooks.OnTimeout != "" {
		return ""
	}
	ns.Log.Warn("an earlier run had --webhook, so timeouts are kept as failed deliveries: start with it again and retry them, "+
		"or delete this file and restart to do without", "file", ns.webhookMark(c))
	return defaults.Webhook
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
