//go:build !(linux || darwin || freebsd)

package dirlock

func onNetwork(string) bool { return false }
