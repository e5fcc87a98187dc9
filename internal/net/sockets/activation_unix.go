//go:build unix

package sockets

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"

	"github.com/coreos/go-systemd/v22/activation"
	"golang.org/x/sys/unix"
)

// Activate takes in the sockets that systemd has passed to this process, if any (sd_listen_fds(3)).
func (p *Pool) Activate() error {
	files := activation.Files(true)
	defer closeAll(files)
	for _, file := range files {
		if err := p.activate(file); err != nil {
			return fmt.Errorf("cannot use the socket %s from systemd: %w; pass only ListenDatagram and ListenStream, with Accept=no", file.Name(), err)
		}
	}
	return nil
}

func (p *Pool) activate(file *os.File) error {
	d, err := duplicate(file)
	if err != nil {
		return err
	}
	spec, err := d.describe()
	if err != nil {
		d.Close()
		return err
	}
	spec.Name = file.Name()
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.sockets, func(s *Socket) bool { return s.spec == spec }); i >= 0 { // by ReusePort=yes
		p.sockets[i].descriptors = append(p.sockets[i].descriptors, d)
	} else {
		p.add(&Socket{spec: spec, addr: spec.Addr, descriptors: []descriptor{d}, activated: true})
	}
	return nil
}

// describe asks the kernel what a socket is, and makes it non-blocking.
func (d descriptor) describe() (spec Spec, err error) {
	kind, err := unix.GetsockoptInt(int(d), unix.SOL_SOCKET, unix.SO_TYPE)
	if err != nil {
		return spec, err
	}
	if _, err := unix.Getpeername(int(d)); err == nil {
		return spec, errors.New("it is a connection")
	}
	if err := unix.SetNonblock(int(d), true); err != nil {
		return spec, err
	}
	var socket io.Closer
	if kind == unix.SOCK_DGRAM {
		socket, err = d.packetConn()
	} else {
		socket, err = d.listener()
	}
	if err != nil {
		return spec, err
	}
	defer socket.Close()
	switch local := localAddr(socket); local.Network() {
	case "unix":
		return Spec{Network: "unix", Path: local.String()}, nil
	case "tcp", "udp":
		return Spec{Network: local.Network() + d.family(addrPort(local).Addr()), Addr: addrPort(local)}, nil
	default:
		return spec, fmt.Errorf("it is of the kind %s", local.Network())
	}
}

func (d descriptor) family(bound netip.Addr) string {
	if bound.Is4() {
		return "4"
	}
	if only, _ := unix.GetsockoptInt(int(d), unix.IPPROTO_IPV6, unix.IPV6_V6ONLY); only == 0 && bound.IsUnspecified() {
		return ""
	}
	return "6"
}
