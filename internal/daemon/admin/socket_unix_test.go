//go:build unix

package admin

import (
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func wantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode().Perm() != want {
		t.Errorf("%s has mode %v, want %v", path, info.Mode().Perm(), want)
	}
}

func TestSocketIsForItsOwner(t *testing.T) {
	for own, want := range map[bool]fs.FileMode{true: 0o700, false: 0o755} {
		dir := shortDir(t)
		must(t, os.Chmod(dir, 0o755))
		for _, path := range []string{filepath.Join(dir, "s"), filepath.Join(dir, "new", "s")} {
			l, err := ListenControl(path, own)
			must(t, err)
			wantMode(t, path, 0o600)
			l.Close()
		}
		wantMode(t, dir, want)
		wantMode(t, filepath.Join(dir, "new"), 0o700)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	dir := shortDir(t)
	socket, file := filepath.Join(dir, "s"), filepath.Join(dir, "f")
	must(t, os.WriteFile(file, nil, 0o600))
	first, err := ListenControl(socket, true)
	must(t, err)
	for path, want := range map[string]string{socket: "in use", file: "not a socket", file + strings.Repeat("x", 200): "too long"} {
		if _, err := ListenControl(path, true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	first.(*net.UnixListener).SetUnlinkOnClose(false) // as after a crash
	first.Close()
	second, err := ListenControl(socket, true)
	must(t, err)
	second.Close()
	wantMode(t, file, 0o600)
}

func TestDefaultSocketIsFound(t *testing.T) {
	dir := shortDir(t)
	t.Setenv("XDG_RUNTIME_DIR", dir)
	want := filepath.Join(dir, "sotto", "control.sock")
	if got := DefaultSocket(); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	l, err := ListenControl(want, true)
	must(t, err)
	defer l.Close()
	if got := FindSocket(); got != want {
		t.Errorf("found %s, want %s", got, want)
	}
}
