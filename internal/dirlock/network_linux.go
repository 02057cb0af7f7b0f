package dirlock

import (
	"slices"
	"syscall"
)

// onNetwork reports whether other hosts may have the directory too: whether it is on NFS, SMB or FUSE.
func onNetwork(dir string) bool {
	const nfs, cifs, smb2, fuse = 0x6969, 0xFF534D42, 0xFE534D42, 0x65735546
	var fs syscall.Statfs_t
	return syscall.Statfs(dir, &fs) == nil && slices.Contains([]uint32{nfs, cifs, smb2, fuse}, uint32(fs.Type))
}
