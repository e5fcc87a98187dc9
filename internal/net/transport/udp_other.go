//go:build !linux

package transport

import (
	"errors"
	"net/netip"
)

// Only Linux gives a socket a new port when it is connected anew, so elsewhere
// there is no pool, and every exchange dials.
type socketPool struct{}

func newSocketPool() *socketPool { return nil }

func (*socketPool) close() {}

func (*socketPool) newDatagram(netip.AddrPort, []byte) (Datagram, error) {
	return nil, errors.ErrUnsupported
}
