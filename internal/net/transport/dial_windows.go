package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

const soRandomizePort = 0x3005

// dialWith asks for two things that a connected UDP socket has by itself on other systems.
func dialWith(ctx context.Context, dialer net.Dialer, network string, addr netip.AddrPort) (net.Conn, error) {
	if network != "udp" {
		return dialer.DialContext(ctx, network, addr.String())
	}
	dialer.Control = randomisePort
	conn, err := dialer.DialContext(ctx, network, addr.String())
	if err == nil {
		reportClosedPort(conn.(*net.UDPConn))
	}
	return conn, err
}

// randomisePort keeps a forger from foretelling the source port (RFC 5452 §9.2).
func randomisePort(_, _ string, raw syscall.RawConn) (err error) {
	closed := raw.Control(func(fd uintptr) {
		err = windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soRandomizePort, 1)
	})
	return errors.Join(closed, os.NewSyscallError("setsockopt", err))
}

// reportClosedPort turns on again what package net has turned off. If it cannot, a closed port passes for silence.
func reportClosedPort(conn *net.UDPConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		on := [4]byte{1}
		_ = windows.WSAIoctl(windows.Handle(fd), windows.SIO_UDP_CONNRESET, &on[0], uint32(len(on)), nil, 0, new(uint32), nil, 0)
	})
}
