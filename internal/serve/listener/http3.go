package listener

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

const (
	// http3UniStreams leaves room for extensions, after the three streams that every client
	// opens (RFC 9114 §6.2).
	http3UniStreams = 8

	// http3HeaderBytes is less than over TCP, since every stream may be reading its header at once.
	http3HeaderBytes = 8 << 10
)

// serveHTTP3 answers DNS over HTTP/3 (RFC 9114) until the connection ends. When the listener stops
// it sends GOAWAY, so that the client takes its new queries elsewhere and loses none.
func (c *quicConn) serveHTTP3() {
	defer c.l.recoverWith(func() {})
	defer c.slot.release()
	defer c.close(quic.ApplicationErrorCode(http3.ErrCodeNoError))

	doh := &dohHandler{l: c.l, bound: c.bound}
	server := &http3.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// These stand for net/http's timeouts. Where they cannot be set, the stream has gone.
			control, deadline := http.NewResponseController(w), time.Now().Add(c.l.cfg.wait)
			_ = control.SetReadDeadline(deadline)
			_ = control.SetWriteDeadline(deadline)
			doh.ServeHTTP(w, r)
		}),
		MaxHeaderBytes:    http3HeaderBytes,
		ReadHeaderTimeout: c.l.cfg.wait,
		IdleTimeout:       c.l.cfg.idle,
		ConnContext: func(ctx context.Context, _ *quic.Conn) context.Context {
			return context.WithValue(ctx, slotKey{}, c.slot)
		},
	}
	defer context.AfterFunc(c.l.stopping, func() { _ = server.Shutdown(c.l.serving) })()
	_ = server.ServeQUICConn(c.conn) // it tells only how the client left
}

// offerHTTP3 tells a client of HTTPS over TCP where the address that it asked has HTTP/3
// (RFC 9114 §3.1.1). The same port is preferred, since a view may go by it.
func (h *dohHandler) offerHTTP3(w http.ResponseWriter, r *http.Request) {
	if r.TLS == nil || r.ProtoMajor == 3 {
		return
	}
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	asked := addrPort(local)
	var port uint16
	for _, a := range h.l.Addresses() {
		ip := canonical(a.Addr).Addr()
		reachable := ip == asked.Addr() || ip.IsUnspecified() && (ip.Is6() || asked.Addr().Is4())
		if a.Kind == HTTP3 && reachable && (port == 0 || a.Addr.Port() == asked.Port()) {
			port = a.Addr.Port()
		}
	}
	if port != 0 {
		w.Header().Set("Alt-Svc", fmt.Sprintf(`h3=":%d"`, port))
	}
}
