//go:build unix

package durable

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// lock reports false if another holds the file. Where the file system has no locks, no one does.
func lock(f *os.File) bool {
	return !errors.Is(unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

func remedy(err error) string {
	switch {
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return ": make room on its disk"
	case errors.Is(err, unix.EROFS), errors.Is(err, fs.ErrPermission):
		return ": its folder must be writable"
	case errors.Is(err, fs.ErrNotExist):
		return ": make its folder"
	}
	return ""
}
