package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/windows"
)

func TestWhatIsPrivateIsClosedToOtherUsers(t *testing.T) {
	dir := t.TempDir()
	file, folder := filepath.Join(dir, "file"), filepath.Join(dir, "folder")
	if err := errors.Join(Create(file, 0o600, nil), MakeFolder(folder, 0o700)); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{file, folder} {
		security, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
		if err != nil {
			t.Fatal(err)
		}
		if list := security.String(); regexp.MustCompile(`;(WD|BU|AU)\)`).MatchString(list) { // everyone, or all users
			t.Errorf("%s has the access list %s", path, list)
		}
	}
}

func TestReplacingWaitsForAReader(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := Create(path, 0o644, []byte("old")); err != nil {
		t.Fatal(err)
	}
	reader, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := Replace(path, 0o644, Bytes([]byte("new"))); err == nil || !strings.Contains(err.Error(), "have it open") {
		t.Errorf("with a reader that stays: %v", err)
	}
	err = Replace(path, 0o644, func(w io.Writer) error {
		time.AfterFunc(readerWait/20, func() { reader.Close() })
		return Bytes([]byte("new"))(w)
	})
	if text, _ := os.ReadFile(path); err != nil || string(text) != "new" {
		t.Errorf("with a reader that leaves: %q, %v", text, err)
	}
}
