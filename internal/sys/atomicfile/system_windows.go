package atomicfile

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/sottodns/sotto/internal/sys/acl"
)

// readerWait is how long a rename waits for the readers of the old file, such as a virus scanner.
const readerWait = 2 * time.Second

func createDraft(path string, mode fs.FileMode) (*os.File, error) {
	security, err := securityFor(mode)
	if err != nil {
		return nil, err
	}
	return open(path, windows.CREATE_NEW, security)
}

func openDraft(path string) (*os.File, error) { return open(path, windows.OPEN_EXISTING, nil) }

// open differs from [os.OpenFile] in that the file can be renamed or removed while it is open.
func open(path string, disposition uint32, security *windows.SecurityAttributes) (*os.File, error) {
	const sharing = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	name, err := systemName(path)
	if err != nil {
		return nil, err
	}
	h, err := windows.CreateFile(name, windows.GENERIC_WRITE|windows.FILE_READ_ATTRIBUTES, sharing, security, disposition,
		windows.FILE_ATTRIBUTE_NORMAL|windows.FILE_FLAG_OPEN_REPARSE_POINT, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), path), nil
}

// systemName lifts the limit of 260 characters, as package os does.
func systemName(path string) (*uint16, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if !strings.HasPrefix(path, `\\`) {
		path = `\\?\` + path
	}
	return windows.UTF16PtrFromString(path)
}

// securityFor returns nil, which leaves it to the folder, unless the mode is for the owner alone.
func securityFor(mode fs.FileMode) (*windows.SecurityAttributes, error) {
	if mode&0o077 != 0 {
		return nil, nil
	}
	descriptor, err := windows.SecurityDescriptorFromString(acl.Private())
	return &windows.SecurityAttributes{Length: uint32(unsafe.Sizeof(windows.SecurityAttributes{})), SecurityDescriptor: descriptor}, err
}

// lock reports false if another holds the file. Locks bar readers here, so it takes a byte far beyond the end.
func lock(f *os.File) bool {
	h, far := windows.Handle(f.Fd()), &windows.Overlapped{OffsetHigh: math.MaxInt32}
	_ = windows.UnlockFileEx(h, 0, 1, 0, far) // or else its own lock would be in the way
	err := windows.LockFileEx(h, windows.LOCKFILE_EXCLUSIVE_LOCK|windows.LOCKFILE_FAIL_IMMEDIATELY, 0, 1, 0, far)
	return !errors.Is(err, windows.ERROR_LOCK_VIOLATION)
}

// copyPermissions copies the access list. Where the file system has none, there is nothing to do.
func copyPermissions(to *os.File, from string, _ fs.FileInfo) error {
	old, err := windows.GetNamedSecurityInfo(from, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return nil //nolint:nilerr // the draft stays private
	}
	list, _, err := old.DACL()
	if err != nil || list == nil {
		return nil //nolint:nilerr // likewise
	}
	var inheritance windows.SECURITY_INFORMATION = windows.UNPROTECTED_DACL_SECURITY_INFORMATION
	if control, _, _ := old.Control(); control&windows.SE_DACL_PROTECTED != 0 {
		inheritance = windows.PROTECTED_DACL_SECURITY_INFORMATION
	}
	return windows.SetNamedSecurityInfo(to.Name(), windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION|inheritance, nil, nil, list, nil)
}

// copyOwner does nothing, since giving a file away takes a special privilege.
func copyOwner(*os.File, fs.FileInfo) {}

// rename returns once the new name is on disk.
func rename(from, to string) error {
	fromName, err1 := systemName(from)
	toName, err2 := systemName(to)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	for start := time.Now(); ; time.Sleep(readerWait / 100) {
		err := windows.MoveFileEx(fromName, toName, windows.MOVEFILE_REPLACE_EXISTING|windows.MOVEFILE_WRITE_THROUGH)
		if !mayBeOpen(err) || time.Since(start) > readerWait {
			return err
		}
	}
}

func mayBeOpen(err error) bool {
	return errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION)
}

func makeFolder(path string, mode fs.FileMode) error {
	name, err1 := systemName(path)
	security, err2 := securityFor(mode)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if err := windows.CreateDirectory(name, security); err != nil && !errors.Is(err, fs.ErrExist) {
		return &fs.PathError{Op: "mkdir", Path: path, Err: err}
	}
	return os.MkdirAll(path, mode) // which fails if a file has the name
}

// syncFolder does nothing, since a folder that is open for reading cannot be flushed. See [rename].
func syncFolder(string) error { return nil }

func remedy(err error) string {
	switch {
	case errors.Is(err, windows.ERROR_DISK_FULL):
		return ": make room on its disk"
	case mayBeOpen(err):
		return ": it and its folder must be writable, and no program may have it open"
	case errors.Is(err, fs.ErrNotExist):
		return ": make its folder"
	}
	return ""
}
