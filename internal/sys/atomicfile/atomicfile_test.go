package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// oldFile returns a file that holds "old", alone in its folder.
func oldFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := errors.Join(Create(path, 0o600, []byte("old")), os.Chmod(path, 0o664)); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantAlone(t *testing.T, path, text string, mode fs.FileMode) {
	t.Helper()
	got, err1 := os.ReadFile(path)
	info, err2 := os.Stat(path)
	entries, err3 := os.ReadDir(filepath.Dir(path))
	if err := errors.Join(err1, err2, err3); err != nil {
		t.Fatal(err)
	}
	if runtime.GOOS == "windows" {
		mode = 0o666 // as it says of every file that can be written
	}
	if string(got) != text || info.Mode() != mode || len(entries) != 1 {
		t.Errorf("got %q with mode %v among %v, want %q with mode %v alone", got, info.Mode(), entries, text, mode)
	}
}

func TestWritingOverAFile(t *testing.T) {
	text, broken := Bytes([]byte("new")), errors.New("broken")
	for name, tc := range map[string]struct {
		write func(path string) error
		err   error
		text  string
		mode  fs.FileMode
	}{
		"Replace keeps the mode":    {func(p string) error { return Replace(p, 0o600, text) }, nil, "new", 0o664},
		"ReplacePrivate narrows it": {func(p string) error { return ReplacePrivate(p, text) }, nil, "new", 0o600},
		"Create refuses":            {func(p string) error { return Create(p, 0o600, nil) }, fs.ErrExist, "old", 0o664},
		"a failure changes nothing": {func(p string) error {
			return ReplacePrivate(p, func(w io.Writer) error { return errors.Join(text(w), broken) })
		}, broken, "old", 0o664},
		"a second writer is refused, and the first goes on": {func(p string) (second error) {
			first := ReplacePrivate(p, func(w io.Writer) error {
				second = ReplacePrivate(p, Bytes([]byte("other")))
				return text(w)
			})
			return errors.Join(first, second)
		}, errBusy, "new", 0o600},
	} {
		t.Run(name, func(t *testing.T) {
			path := oldFile(t)
			if err := tc.write(path); !errors.Is(err, tc.err) {
				t.Errorf("got %v, want %v", err, tc.err)
			}
			wantAlone(t, path, tc.text, tc.mode)
		})
	}
}

func TestAnAbandonedDraftIsRemovedAndNotWrittenTo(t *testing.T) {
	for _, link := range []func(string, string) error{os.Link, os.Symlink} {
		path, other := oldFile(t), oldFile(t)
		if err := errors.Join(link(other, filepath.Join(filepath.Dir(path), ".file.draft")), ReplacePrivate(path, Bytes([]byte("new")))); err != nil {
			t.Fatal(err)
		}
		wantAlone(t, path, "new", 0o600)
		wantAlone(t, other, "old", 0o664)
	}
}
