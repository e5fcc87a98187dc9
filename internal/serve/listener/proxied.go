package listener

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sottodns/sotto/internal/net/proxy"
)

// isProxy reports whether peer must send a PROXY header. If it could choose, its clients could send their own.
func (l *Listener) isProxy(peer netip.AddrPort) bool {
	proxies := l.arrangement.Load().proxies
	return proxies != nil && proxies.Allows(peer.Addr())
}

// unwrap puts the client in the place of its proxy, and reports whether the datagram is to be served.
func (l *Listener) unwrap(req *Request) bool {
	client, query, err := proxy.Cut(req.Wire, req.Client)
	if err != nil {
		l.refuseProxy(req.Client)
		return false
	}
	req.Proxied = client != req.Client
	req.Client, req.Wire = client, query
	return true
}

// unwrap puts the client in the place of its proxy, ahead of any handshake, and reports whether the
// connection is to be served.
func (s *stream) unwrap() bool {
	defer context.AfterFunc(s.l.stopping, func() { s.socket.Close() })()
	_ = s.socket.SetReadDeadline(time.Now().Add(s.l.cfg.wait)) // if this fails, so does the read
	client, err := proxy.Read(s.conn, s.req.Client)
	if errors.Is(err, proxy.ErrHeader) {
		s.l.refuseProxy(s.req.Client)
	}
	if err != nil {
		return false
	}
	s.req.Proxied = client != s.req.Client
	s.req.Client = client
	s.socket.slot.assign(s.l.ownerOf(client.Addr()))
	return true
}

func (l *Listener) refuseProxy(peer netip.AddrPort) {
	if n := l.badHeaders.Add(1); n&(n-1) == 0 { // ever more rarely
		l.cfg.Warn(fmt.Errorf("%w from %v; have it send one, or take it out of listen.proxies", proxy.ErrHeader, peer.Addr()))
	}
}
