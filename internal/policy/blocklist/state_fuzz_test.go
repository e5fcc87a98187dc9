package blocklist

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// FuzzSavedCopy checks that a saved list comes back byte for byte, and not at all once it is changed.
func FuzzSavedCopy(f *testing.F) {
	f.Add([]byte("a.test\r\n\xff\n"), uint16(0), uint16(0), []byte{})
	f.Add([]byte("a.test\nb.test\n"), uint16(90), uint16(100), []byte{})
	f.Add([]byte("a.test\n"), uint16(18), uint16(1), []byte("2"))
	l := &list{config: &Config{StateDir: f.TempDir()}, source: "https://lists.test/"}
	if err := os.MkdirAll(filepath.Dir(l.savedPath()), 0o700); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text []byte, at, cut uint16, paste []byte) {
		saved := append(fmt.Appendf(nil, savedHeader, sha256.Sum256(text)), text...)
		start, end := min(int(at), len(saved)), min(int(at)+int(cut), len(saved))
		found := append(append(saved[:start:start], paste...), saved[end:]...)
		if err := os.WriteFile(l.savedPath(), found, 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := readSaved(l.savedPath())
		if intact := bytes.Equal(found, saved); intact != (err == nil) || intact && !bytes.Equal(got, text) {
			t.Errorf("%q gives %q, %v", found, got, err)
		}
	})
}
