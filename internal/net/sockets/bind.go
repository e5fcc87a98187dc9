package sockets

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
)

// bindAll binds each copy. Unless it is to overlap other sockets, the first agrees to share its port
// only once it has it, so that it cannot join another program's sockets unawares.
func bindAll(spec Spec, opts Options, overlap bool) (all []descriptor, addr netip.AddrPort, err error) {
	addr = spec.Addr
	for i := range max(opts.Copies, 1) {
		var d descriptor
		d, addr, err = bind(spec, addr, overlap || i > 0, opts.Freebind)
		if err == nil {
			all = append(all, d)
		}
		if err == nil && opts.Copies > 1 {
			err = d.sharePort()
		}
		if err != nil {
			closeAll(all)
			return nil, addr, err
		}
	}
	return all, addr, nil
}

// bind leaves families and zones to package net, and keeps the socket that it makes.
func bind(spec Spec, addr netip.AddrPort, share, freebind bool) (d descriptor, _ netip.AddrPort, err error) {
	cfg := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		closed := raw.Control(func(fd uintptr) {
			err = claimPort(fd, spec, share)
			if freebind {
				err = errors.Join(err, allowAnyAddress(fd))
			}
		})
		return errors.Join(closed, err)
	}}
	cfg.SetMultipathTCP(false)
	var socket io.Closer
	if spec.Protocol() == "udp" {
		socket, err = cfg.ListenPacket(context.Background(), spec.Network, addr.String())
	} else {
		socket, err = cfg.Listen(context.Background(), spec.Network, addr.String())
	}
	if err != nil {
		return d, addr, err
	}
	bound := netip.AddrPortFrom(addr.Addr(), addrPort(localAddr(socket)).Port())
	d, err = keep(socket)
	return d, bound, err
}

func localAddr(socket io.Closer) net.Addr {
	if l, ok := socket.(net.Listener); ok {
		return l.Addr()
	}
	return socket.(net.PacketConn).LocalAddr()
}

// addrPort is zero for a Unix socket.
func addrPort(addr net.Addr) netip.AddrPort {
	ip, ok := addr.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(ip.AddrPort().Addr().Unmap(), ip.AddrPort().Port())
}
