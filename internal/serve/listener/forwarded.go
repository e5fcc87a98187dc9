package listener

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
)

const forwardedFor = "X-Forwarded-For"

func (l *Listener) isHTTPProxy(peer netip.AddrPort) bool {
	return l.arrangement.Load().httpProxies.Allows(peer.Addr()) || l.isProxy(peer)
}

// client returns whom a request is from. On a plain HTTP listener, a listed proxy may speak for
// another. Whatever is amiss there fails the request: to pass over the header would give all of a
// proxy's clients the proxy's own rights.
func (h *dohHandler) client(r *http.Request) (netip.AddrPort, *refusal) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // a TCP connection's; no list allows the zero address
	peer = canonical(peer)
	forwarded := r.Header.Values(forwardedFor)
	if !h.proxied || len(forwarded) == 0 {
		return peer, nil
	}
	if !h.l.isHTTPProxy(peer) {
		reason := fmt.Sprintf("%s is not accepted from %s, which is not in listen.http-proxies", forwardedFor, peer.Addr())
		h.proxyWarning.Do(func() { h.l.cfg.Warn(fmt.Errorf("%s; add it there if it is your proxy", reason)) })
		return peer, &refusal{http.StatusForbidden, reason}
	}

	// Only the last address is the proxy's own word. The client wrote any others.
	last := forwarded[len(forwarded)-1]
	last = strings.TrimSpace(last[strings.LastIndexByte(last, ',')+1:])
	if addr, err := netip.ParseAddr(last); err == nil {
		return canonical(netip.AddrPortFrom(addr, 0)), nil
	}
	if client, err := netip.ParseAddrPort(last); err == nil {
		return canonical(client), nil
	}
	return peer, &refusal{http.StatusBadRequest, forwardedFor + " must end with the client's IP address"}
}
