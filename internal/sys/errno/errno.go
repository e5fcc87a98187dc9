// Package errno gives the failures of sockets the same names on every system. On Windows, constants such as
// [syscall.ECONNREFUSED] exist, but no socket ever returns them, so [errors.Is] would not match.
package errno

import (
	"errors"
	"slices"
	"syscall"
)

// Is reports whether err is one of the named failures, or what this system reports in its place.
func Is(err error, names ...syscall.Errno) bool {
	number, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(names, posixName(number, err))
}
