// Package openfiles keeps a server within the process's limit on file descriptors.
package openfiles

import (
	"syscall"

	"github.com/sottodns/sotto/internal/sys/errno"
)

// Advice is what to tell the operator when there are too few.
const Advice = "raise the limit on open files (ulimit -n, or LimitNOFILE for systemd)"

// maxReserved is the most descriptors that are kept for listening sockets, files, the admin address
// and connections to servers.
const maxReserved = 1024

// Exhausted reports whether err means that the process or the system has no descriptor left.
func Exhausted(err error) bool {
	return errno.Is(err, syscall.EMFILE, syscall.ENFILE)
}

// Fit lowers in proportion the limits on clients' connections and on queries to other servers, each of
// which takes a descriptor, so that neither can starve the other.
func Fit(connections, queries int) (int, int) {
	files := limit()
	room, wanted := files-min(files/2, maxReserved), int64(connections+queries)
	scale := func(n int) int { return min(n, max(1, int(int64(n)*room/wanted))) }
	return scale(connections), scale(queries)
}
