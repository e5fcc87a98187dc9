package sockets

import (
	"math"

	"golang.org/x/sys/unix"
)

// allowAnyAddress serves for IPv6 too.
func allowAnyAddress(fd uintptr) error {
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
}

// divert has the kernel pass the socket over, as if it were closed, but keep what it has queued.
// A UDP socket is connected to itself, and can still send anywhere. A TCP socket is tied to an
// interface that does not exist, and still finishes the handshakes that have begun.
func (d descriptor) divert(protocol string) error {
	if protocol == "tcp" {
		return unix.SetsockoptInt(int(d), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, math.MaxInt32)
	}
	self, err := unix.Getsockname(int(d))
	if err != nil {
		return err
	}
	return unix.Connect(int(d), self)
}
