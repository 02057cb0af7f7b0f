//go:build darwin || freebsd

package dirlock

import "syscall"

// onNetwork reports whether other hosts may have the directory too.
func onNetwork(dir string) bool {
	const local = 0x1000 // MNT_LOCAL
	var fs syscall.Statfs_t
	return syscall.Statfs(dir, &fs) == nil && fs.Flags&local == 0
}
