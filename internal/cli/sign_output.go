package cli

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"

	"github.com/sottodns/sotto/internal/sys/atomicfile"
	"github.com/sottodns/sotto/internal/zone"
)

// keyText matches the start of a private key file, in BIND's format or PEM.
var keyText = regexp.MustCompile(`(?m)^(Private-key-format:|-----BEGIN )`)

// signedZoneWriter checks the destination before the work of signing, and returns what writes to it.
// z is the zone that was read from source.
func signedZoneWriter(path, source string, z *zone.Zone, stdout io.Writer) (func(*zone.Zone) error, error) {
	if path == "-" {
		return func(signed *zone.Zone) error { return signed.Write(stdout) }, nil
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	from, err := os.Stat(source)
	if err != nil {
		return nil, err
	}
	switch old, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case !old.Mode().IsRegular():
		return nil, usagef("-o %s is not an ordinary file: name one, or - for standard output", path)
	case os.SameFile(old, from) && !z.Signed():
		return nil, usagef("-o %s would replace the unsigned zone and its comments: name another file", path)
	case holdsKey(path):
		return nil, usagef("-o %s would replace a key: name another file", path)
	}
	mode := fs.FileMode(0o644)
	switch {
	case z.HasCovert() && runtime.GOOS == "windows": // where a mode does not say who can read
		mode = 0o600
	case z.HasCovert():
		mode &= from.Mode() | 0o600 // no more readable than the file that the secrets came from
	}
	return func(signed *zone.Zone) error { return atomicfile.Replace(path, mode, signed.Write) }, nil
}

func holdsKey(path string) bool {
	if ext := filepath.Ext(path); ext == ".key" || ext == ".private" {
		return true
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	head, _ := io.ReadAll(io.LimitReader(f, 16<<10))
	return keyText.Match(head)
}
