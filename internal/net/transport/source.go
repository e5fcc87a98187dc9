package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
)

// Sources are addresses of this host to send from.
type Sources []netip.Addr

type sourceKey struct{}

// Dial sends from one of the sources of the server's family, or from the system's choice if there is
// none. It takes the one that [Endpoint.Source] stands for, or else one at random. The port is left to the kernel, which draws it at random (RFC 5452 §9.2).
func (s Sources) Dial(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
	fit := slices.DeleteFunc(slices.Clone(s), func(source netip.Addr) bool { return source.Is4() != addr.Addr().Is4() })
	if len(fit) == 0 {
		return dialSystem(ctx, network, addr)
	}
	n, chosen := ctx.Value(sourceKey{}).(uint32)
	if !chosen {
		n = rand.Uint32()
	}
	from := netip.AddrPortFrom(fit[n%uint32(len(fit))], 0)
	dialer := net.Dialer{KeepAlive: -1, LocalAddr: net.TCPAddrFromAddrPort(from)}
	if network == "udp" {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	}
	return dialWith(ctx, dialer, network, addr)
}

// Check reports a source that this host lacks. It sends nothing.
func (s Sources) Check() error {
	for _, source := range s {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0)))
		if err != nil {
			return fmt.Errorf("cannot send from %v: %w; bring its interface up first, or choose another address", source, errors.Unwrap(err))
		}
		conn.Close()
	}
	return nil
}
