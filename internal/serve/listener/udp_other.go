//go:build !linux

package listener

import "github.com/sottodns/sotto/internal/net/sockets"

// A route is empty here, since a portableReply knows its own way back.
type route struct{}

func (l *Listener) bindUDP(spec sockets.Spec) error {
	return l.openUDP(spec, 1, l.addPortableUDP)
}
