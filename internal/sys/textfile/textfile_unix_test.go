//go:build unix

package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestDevicesAndIdlePipesAreRefused(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"/dev/zero": "a device", fifo: "no writer"} {
		if _, err := Read(name, 8); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestPipeIsReadUpToTheLimit(t *testing.T) {
	for text, want := range map[string]string{"12345678": "12345678<nil>", "123456789": "limit of 8 bytes"} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = w.WriteString(text)
		w.Close()
		if got, err := Read(fmt.Sprint("/dev/fd/", r.Fd()), 8); !strings.Contains(fmt.Sprint(string(got), err), want) {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
		r.Close()
	}
}
