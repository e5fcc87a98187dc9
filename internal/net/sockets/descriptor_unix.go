//go:build unix

package sockets

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A descriptor is a non-blocking socket that Go's poller does not know, and so costs a busy one nothing.
type descriptor int

// keep takes a socket or its file from Go's poller, and closes it.
func keep(socket io.Closer) (descriptor, error) {
	defer socket.Close()
	d, err := duplicate(socket.(syscall.Conn))
	if l, ok := socket.(*net.UnixListener); ok && err == nil {
		l.SetUnlinkOnClose(false)
	}
	return d, err
}

func duplicate(conn syscall.Conn) (d descriptor, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	closed := raw.Control(func(fd uintptr) { d, err = descriptor(fd).duplicate() })
	return d, errors.Join(closed, err)
}

func (d descriptor) duplicate() (descriptor, error) {
	fd, err := unix.FcntlInt(uintptr(d), unix.F_DUPFD_CLOEXEC, 0)
	return descriptor(fd), os.NewSyscallError("fcntl", err)
}

// file returns a duplicate. Unlike the files of package net, it stays non-blocking when it is given to a
// new process, which matters since all duplicates have that mode in common.
func (d descriptor) file() (*os.File, error) {
	fd, err := d.duplicate()
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "socket"), nil
}

func (d descriptor) listener() (net.Listener, error) { return duplicateAs(d, net.FileListener) }

func (d descriptor) packetConn() (net.PacketConn, error) { return duplicateAs(d, net.FilePacketConn) }

func duplicateAs[T any](d descriptor, convert func(*os.File) (T, error)) (none T, _ error) {
	file, err := d.file()
	if err != nil {
		return none, err
	}
	defer file.Close()
	return convert(file)
}

func (d descriptor) Close() error { return unix.Close(int(d)) }

func (d descriptor) sharePort() error {
	return unix.SetsockoptInt(int(d), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
}

// claimPort readies a socket for binding.
func claimPort(fd uintptr, _ Spec, share bool) error {
	if !share {
		return nil
	}
	return descriptor(fd).sharePort()
}

func removeFile(path string) {
	_ = os.Remove(path) // or else the next start does
}
