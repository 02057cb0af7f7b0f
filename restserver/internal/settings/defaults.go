package settings

import (
	"fmt"
	"strconv"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
)

// sharedDefaults is the server's defaults as the flags' tags refer to them.
func sharedDefaults() kong.Vars {
	return kong.Vars{
		"Shards":            strconv.Itoa(defaults.Shards),
		"RedisPrefix":       defaults.RedisPrefix,
		"RedisTimeout":      periodText(defaults.RedisTimeout),
		"Interval":          periodText(defaults.Interval),
		"BackupInterval":    periodText(defaults.BackupInterval),
		"BackupKeep":        strconv.Itoa(defaults.BackupKeep),
		"HookTimeout":       periodText(defaults.HookTimeout),
		"HookRetryFor":      periodText(defaults.HookRetryFor),
		"HookKeepFor":       periodText(defaults.HookKeepFor),
		"HookConcurrency":   strconv.Itoa(defaults.HookConcurrency),
		"MaxPending":        strconv.Itoa(defaults.MaxPending),
		"MaxPendingBytes":   sizeText(defaults.MaxPendingBytes),
		"MaxBytes":          sizeText(defaults.MaxBytes),
		"KeyBytes":          sizeText(defaults.KeyBytes),
		"BodyBytes":         sizeText(defaults.BodyBytes),
		"UploadBytes":       sizeText(defaults.UploadBytes),
		"CommandKeys":       strconv.Itoa(defaults.CommandKeys),
		"JSONDepth":         strconv.Itoa(defaults.JSONDepth),
		"Subscribers":       strconv.Itoa(defaults.Subscribers),
		"Events":            strconv.Itoa(defaults.Events),
		"EventBytes":        sizeText(defaults.EventBytes),
		"KeepAlive":         periodText(defaults.KeepAlive),
		"NodeTimeout":       periodText(defaults.NodeTimeout),
		"BackupLockTimeout": periodText(defaults.BackupLockTimeout),
	}
}

func sizeText(n int64) string {
	units := []string{"", "KiB", "MiB", "GiB"}
	for len(units) > 1 && n%1024 == 0 {
		n, units = n/1024, units[1:]
	}
	return fmt.Sprint(n, units[0])
}

func periodText(d time.Duration) string {
	switch {
	case d > time.Minute && d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d%time.Second == 0:
		return fmt.Sprintf("%ds", d/time.Second)
	default:
		return d.String()
	}
}
