package sockets

import (
	"errors"
	"io"
	"net"
	"os"

	"golang.org/x/sys/windows"
)

const soExclusiveAddrUse = ^windows.SO_REUSEADDR

var errHeld = errors.New("the port is in use, perhaps still by this process: on Windows, such a change takes a restart")

// A descriptor holds the socket itself, and gives it to the first borrower. Duplicates would be of no
// use, since Go's poller can take in only one handle of a socket.
type descriptor struct{ *held }

type held struct{ socket io.Closer } // nil once it is given away

func keep(socket io.Closer) (descriptor, error) { return descriptor{&held{socket}}, nil }

func (d descriptor) listener() (net.Listener, error) { return giveAway[net.Listener](d) }

func (d descriptor) packetConn() (net.PacketConn, error) { return giveAway[net.PacketConn](d) }

func giveAway[T any](d descriptor) (T, error) {
	socket, ok := d.socket.(T)
	if !ok {
		return socket, errHeld
	}
	d.socket = nil
	return socket, nil
}

func (descriptor) file() (*os.File, error) {
	return nil, errors.New("an upgrade in place does not work on Windows; stop sotto, and start the new one")
}

func (d descriptor) Close() error {
	if d.socket == nil {
		return nil
	}
	return d.socket.Close()
}

// sharePort cannot use SO_REUSEADDR, which here would let any program take the clients.
func (descriptor) sharePort() error { return errHeld }

// claimPort keeps other programs from binding a narrower address than a UDP socket's, and so taking its
// queries. A TCP port that was claimed so could not be bound after a restart, until its old connections had gone.
func claimPort(fd uintptr, spec Spec, share bool) error {
	switch {
	case share:
		return errHeld
	case spec.Protocol() == "udp":
		return windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soExclusiveAddrUse, 1)
	}
	return nil
}

// removeFile has nothing to do, since a named pipe stands in for a Unix socket.
func removeFile(string) {}

// Activate does nothing, since there is no systemd to pass sockets in.
func (*Pool) Activate() error { return nil }
