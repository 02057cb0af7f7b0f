package handlers

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"runtime"
	"slices"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/version"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// This file has the commands that are about a namespace as a whole.

var errNoBackups = errors.New("this namespace has no backups: they need a backup directory and the memory store")

func (s *Server) ping(c *commandCall) error {
	c.addText("PONG")
	return nil
}

func (c *commandCall) addKey(index int, key string) {
	if utf8.ValidString(key) {
		c.addText(key)
	} else {
		c.fail(index, binaryKey(key))
	}
}

func binaryKey(key string) error { return fmt.Errorf("the key %q is binary", key) }

func (s *Server) random(c *commandCall) error {
	key, err := c.ns.Store.Random(c.r.Context())
	if key != "" {
		c.addKey(0, key)
	}
	return err
}

func (s *Server) keys(c *commandCall) error {
	items, err := c.ns.Store.Items(c.r.Context(), false)
	if err != nil {
		return err
	}
	index := 0
	for item := range items {
		c.addKey(index, item.Key)
		index++
	}
	return nil
}

func (s *Server) flush(c *commandCall) error {
	err := c.ns.Store.Flush(c.r.Context())
	if err == nil {
		c.add(jsonTrue)
	}
	return err
}

func (s *Server) backup(c *commandCall) error {
	if c.ns.Backups == nil {
		return errNoBackups
	}
	name, err := c.ns.Backups.Save()
	if err == nil {
		c.addText(name)
	}
	return err
}

func (c *commandCall) backupName() (string, error) {
	if len(c.args) != 1 {
		return "", fmt.Errorf("want the name of exactly one backup, and got %d", len(c.args))
	} else if c.ns.Backups == nil {
		return "", errNoBackups
	}
	return c.args[0].Key, nil
}

func (s *Server) restore(c *commandCall) error {
	name, err := c.backupName()
	if err == nil {
		err = c.ns.Backups.Restore(name)
	}
	if err == nil {
		c.add(jsonTrue)
	}
	return err
}

func (c *commandCall) itemsToDump() (iter.Seq[store.Item], error) {
	if len(c.args) == 0 {
		return c.ns.Store.Items(c.r.Context(), true)
	}
	name, err := c.backupName()
	if err != nil {
		return nil, err
	}
	items, err := c.ns.Backups.Items(name)
	return slices.Values(items), err
}

func embedItem(item store.Item) (wire.Embedded, error) {
	if !utf8.ValidString(item.Key) {
		return wire.Embedded{}, binaryKey(item.Key)
	}
	v, err := wire.Embed(item.Data, item.ContentType)
	if err != nil {
		err = fmt.Errorf("key %q: %w", item.Key, err)
	}
	return v, err
}

// dump goes over the items twice, as the errors come first and nothing is copied.
func (s *Server) dump(c *commandCall) error {
	items, err := c.itemsToDump()
	if err != nil {
		return err
	}
	index := 0
	for item := range items {
		if _, err := embedItem(item); err != nil {
			c.fail(index, err)
		}
		index++
	}
	c.members = func(yield func(string, wire.Embedded) bool) {
		for item := range items {
			if v, err := embedItem(item); err == nil && !yield(item.Key, v) {
				return
			}
		}
	}
	return nil
}

type statsBody struct {
	Cache struct {
		KeyCount int `json:"keyCount"`
	} `json:"cache"`
	Memory struct {
		HeapTotal uint64 `json:"heapTotal"`
		HeapUsed  uint64 `json:"heapUsed"`
	} `json:"memory"`
	System struct {
		PID          int    `json:"pid"`
		Platform     string `json:"platform"`
		Architecture string `json:"architecture"`
	} `json:"system"`
	Versions map[string]string `json:"versions"`
	Misc     struct {
		UpTime string `json:"upTime"`
	} `json:"misc"`
	Backups []statsBackup `json:"backups"`
}

type statsBackup struct {
	Key          string `json:"key"`
	LastModified int64  `json:"lastModified"`
}

func (s *Server) stats(c *commandCall) error {
	info, err := c.ns.Store.Info(c.r.Context())
	if err != nil {
		return err
	}
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	b := statsBody{Versions: map[string]string{"cacherkit": version.String(), "go": runtime.Version()}, Backups: []statsBackup{}}
	b.Cache.KeyCount = info.Items
	b.Memory.HeapTotal, b.Memory.HeapUsed = mem.HeapSys-mem.HeapReleased, mem.HeapAlloc
	b.System.PID, b.System.Platform, b.System.Architecture = os.Getpid(), runtime.GOOS, runtime.GOARCH
	b.Misc.UpTime = fmt.Sprintf("%.1fs", s.Clock.Since(s.started).Seconds())
	if c.ns.Backups != nil {
		files, err := c.ns.Backups.List()
		if err != nil {
			return err
		}
		for _, f := range files {
			b.Backups = append(b.Backups, statsBackup{f.Name, f.Modified.UnixMilli()})
		}
	}
	text, err := json.Marshal(b)
	c.add(wire.Raw(text))
	return err
}
