//go:build !windows

package transport

import (
	"context"
	"net"
	"net/netip"
)

func dialWith(ctx context.Context, dialer net.Dialer, network string, addr netip.AddrPort) (net.Conn, error) {
	return dialer.DialContext(ctx, network, addr.String())
}
