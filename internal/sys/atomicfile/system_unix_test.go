//go:build unix

package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// As when root signs a zone that the server's own user must read.
func TestAFileKeepsItsOwner(t *testing.T) {
	const user, group = 4711, 4712
	path, text := oldFile(t), Bytes([]byte("new"))
	if err := os.Chown(path, user, group); err != nil {
		t.Skip("only root can give a file away:", err)
	}
	err1, err2 := Replace(path, 0o600, text), ReplacePrivate(path, text)
	info, err3 := os.Stat(path)
	if err := errors.Join(err1, err2, err3); err != nil {
		t.Fatal(err)
	}
	if got := info.Sys().(*syscall.Stat_t); got.Uid != user || got.Gid != group {
		t.Errorf("it now belongs to %d:%d", got.Uid, got.Gid)
	}
}

// A writer of another user cannot see the lock, and takes the draft for abandoned.
func TestAnotherWritersDraftIsNotPublished(t *testing.T) {
	path := oldFile(t)
	draft := filepath.Join(filepath.Dir(path), ".file.draft")
	err := ReplacePrivate(path, func(io.Writer) error {
		return errors.Join(os.Remove(draft), os.WriteFile(draft, []byte("half"), 0o600))
	})
	if left := os.Remove(draft); !errors.Is(err, errBusy) || left != nil {
		t.Errorf("got %v, and of the other's draft %v", err, left)
	}
	wantAlone(t, path, "old", 0o664)
}
