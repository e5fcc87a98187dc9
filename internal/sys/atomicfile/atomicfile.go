// Package atomicfile is the one way in which sotto writes a file. Whenever the process is killed or the
// power fails, the file is the old one or the whole new one. Once a call has returned nil, it is the
// new one: both the file and its folder have been flushed to disk.
//
// The text first goes to a draft beside the file. The draft's name is fixed, so kills leave at most
// one for each file, which the next write removes.
package atomicfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const private = 0o600

// Replace writes a file. One that exists keeps its permissions, and its owner and group as far as
// this user may give them. A new one gets mode, less the umask.
func Replace(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	old, err := os.Stat(path)
	if err != nil {
		return write(path, mode, fill, renameOver)
	}
	return write(path, private, fill, func(draft *os.File, path string) error {
		if err := copyPermissions(draft, path, old); err != nil {
			return err
		}
		return renameOver(draft, path)
	})
}

// ReplacePrivate is [Replace] for a file that only its owner can read, whoever could read the old one.
func ReplacePrivate(path string, fill func(io.Writer) error) error {
	return write(path, private, fill, renameOver)
}

func renameOver(draft *os.File, path string) error {
	if old, err := os.Lstat(path); err == nil && old.Mode().IsRegular() {
		copyOwner(draft, old)
	}
	return rename(draft.Name(), path)
}

// Create writes a new file. If the name is taken, nothing changes and the error matches [fs.ErrExist].
func Create(path string, mode fs.FileMode, text []byte) error {
	return write(path, mode, Bytes(text), func(draft *os.File, path string) error {
		if err := os.Link(draft.Name(), path); err != nil { // unlike a rename, it replaces nothing
			return err
		}
		return os.Remove(draft.Name())
	})
}

// Bytes returns a function that fills a file with text.
func Bytes(text []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(text)
		return err
	}
}

// Flush is for a fill function that has written all, and has more to do before the draft is published.
// It puts the draft on disk, and returns what the file will look like.
func Flush(draft io.Writer) (fs.FileInfo, error) {
	file, ok := draft.(*os.File)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	if err := file.Sync(); err != nil {
		return nil, err
	}
	return file.Stat()
}

// MakeFolder makes a folder and its parents, if need be, so that they outlast a power cut.
func MakeFolder(path string, mode fs.FileMode) error {
	parent := filepath.Dir(filepath.Clean(path))
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return os.MkdirAll(path, mode)
	}
	if err := MakeFolder(parent, mode); err != nil {
		return err
	}
	if err := makeFolder(path, mode); err != nil {
		return err
	}
	return syncFolder(parent)
}

func write(path string, mode fs.FileMode, fill func(io.Writer) error, publish func(draft *os.File, path string) error) error {
	folder, name := filepath.Split(path)
	draft, err := newDraft(folder+"."+name+".draft", mode)
	if err != nil {
		return Explain(path, err)
	}
	defer draft.Close() // last, since it ends the lock; Sync has told of any loss
	err = fill(draft)
	if err == nil {
		err = draft.Sync()
	}
	if !lockDraft(draft) { // another user cannot open it to see the lock, and so may have put its own there
		return Explain(path, errBusy)
	}
	if err == nil {
		err = publish(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft.Name()) // or else the next write does
		return Explain(path, err)
	}
	return Explain(path, syncFolder(folder+"."))
}

var errBusy = errors.New("another process is writing it: give each a file of its own")

// newDraft never writes to a file that it finds, which could be another user's.
func newDraft(path string, mode fs.FileMode) (*os.File, error) {
	if err := removeAbandoned(path); err != nil {
		return nil, err
	}
	draft, err := createDraft(path, mode)
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, errBusy
	case err == nil && !lockDraft(draft):
		return nil, errors.Join(errBusy, draft.Close())
	}
	return draft, err
}

// removeAbandoned removes a draft, unless its writer is alive.
func removeAbandoned(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // there is none, or else making one fails too
	}
	if info.Mode().IsRegular() {
		if draft, err := openDraft(path); err == nil {
			defer draft.Close()
			if !lockDraft(draft) {
				return errBusy
			}
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
	}
	return os.Remove(path)
}

// lockDraft locks a draft, and reports whether it still has its name.
func lockDraft(draft *os.File) bool {
	if !lock(draft) {
		return false
	}
	opened, err1 := draft.Stat()
	named, err2 := os.Lstat(draft.Name())
	return err1 == nil && err2 == nil && os.SameFile(opened, named)
}

// Explain names the file that the user knows, in place of its draft, and says what to do.
func Explain(path string, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("cannot write %s: %w%s", path, err, remedy(err))
}
