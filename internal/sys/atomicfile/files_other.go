//go:build !windows

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

func createDraft(path string, mode fs.FileMode) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
}

func openDraft(path string) (*os.File, error) { return os.OpenFile(path, os.O_WRONLY, 0) }

func copyPermissions(to *os.File, _ string, from fs.FileInfo) error {
	return to.Chmod(from.Mode().Perm())
}

func rename(from, to string) error { return os.Rename(from, to) }

func makeFolder(path string, mode fs.FileMode) error { return os.MkdirAll(path, mode) }

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	// Some shared file systems cannot flush a folder, and by now the file has its new text.
	if err := folder.Sync(); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
