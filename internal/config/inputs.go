package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// The limits on all the files of one configuration together.
const (
	maxInputs    = 5000
	maxInputText = 64 << 20
)

// An Input is a file that settings were read from, or a pattern that named such files, with what it held.
type Input struct {
	path    string // a file, or the folder of a pattern
	pattern string
	sum     [sha256.Size]byte // zero if there was nothing to read
}

// Empty reports whether the file was empty or could not be read.
func (in Input) Empty() bool { return in.sum == [sha256.Size]byte{} }

// Again returns the input as it is now.
func (in Input) Again() Input {
	now, _, _ := in.read() // loading will say what is wrong
	return now
}

// read returns a file's text or, for a pattern, the paths that match, each followed by a NUL.
func (in Input) read() (now Input, text []byte, err error) {
	now = Input{path: in.path, pattern: in.pattern}
	if in.pattern == "" {
		text, err = textfile.Read(in.path, MaxFileSize)
	} else {
		text, err = listMatches(in.path, in.pattern)
	}
	if len(text) > 0 || in.pattern != "" && err == nil {
		now.sum = sha256.Sum256(text)
	}
	return now, text, err
}

// listMatches differs from [filepath.Glob] in reporting a folder that cannot be read, and in leaving out
// hidden files as a shell does: editors and Kubernetes keep their own there.
func listMatches(dir, pattern string) (paths []byte, err error) {
	if _, err := filepath.Match(pattern, ""); err != nil {
		return nil, fmt.Errorf("%q: %w", pattern, err)
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		hidden := strings.HasPrefix(entry.Name(), ".") && !strings.HasPrefix(pattern, ".")
		if matches, _ := filepath.Match(pattern, entry.Name()); matches && !hidden && !entry.IsDir() {
			paths = fmt.Append(paths, filepath.Join(dir, entry.Name()), "\x00")
		}
	}
	return paths, err
}

// read is the decoder's one way to the disk.
func (d *decoder) read(in Input) ([]byte, error) {
	switch {
	case d.textOnly:
		return nil, errors.New("these settings must stand alone, and can draw on no file")
	case len(d.inputs) >= maxInputs || d.inputText > maxInputText:
		return nil, fmt.Errorf("the settings draw on more than %d files or %d MiB", maxInputs, maxInputText>>20)
	}
	in, text, err := in.read()
	d.inputs, d.inputText = append(d.inputs, in), d.inputText+len(text)
	return text, err
}
