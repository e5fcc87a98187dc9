package listener

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

// DoHPath is where queries over HTTP go.
const DoHPath = "/dns-query"

const flushOneIn = 8

var errOneReply = errors.New("HTTP carries only one reply to a query")

type slotKey struct{}

// A dohHandler answers DNS over HTTP (RFC 8484).
type dohHandler struct {
	l       *Listener
	bound   netip.AddrPort
	proxied bool
	calls   sync.RWMutex // read-locked by each call, because net/http does not wait for them

	proxyWarning rate.Sometimes // tells of a proxy that is not listed
}

func (l *Listener) serveHTTP(socket *acceptor) {
	kind := socket.kind
	h := &dohHandler{l: l, bound: addrPort(socket.Addr()), proxied: kind == HTTP, proxyWarning: rate.Sometimes{Interval: time.Minute}}
	server := &http.Server{
		Handler:        h,
		Protocols:      new(http.Protocols),
		ReadTimeout:    l.cfg.wait,
		WriteTimeout:   l.cfg.wait,
		IdleTimeout:    l.cfg.idle,
		MaxHeaderBytes: 16 << 10,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxPending, MaxReadFrameSize: 16 << 10, WriteByteTimeout: l.cfg.wait,
			MaxReceiveBufferPerConnection: receiveWindow, MaxReceiveBufferPerStream: receiveWindow,
		},
		ErrorLog: log.New(io.Discard, "", 0), // it would log every client's protocol errors
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn()
			}
			return context.WithValue(ctx, slotKey{}, conn.(*admittedConn).slot)
		},
	}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(kind == HTTPS)
	server.Protocols.SetUnencryptedHTTP2(kind == HTTP)
	var conns net.Listener = socket
	if kind == HTTPS {
		conns = tls.NewListener(socket, l.cfg.Certificate.config("h2", "http/1.1"))
	}
	l.running.Go(func() { _ = server.Serve(conns) }) // an acceptor fails only when closed

	// Shutdown drops a request that it has yet to read. So the clients of a listener that retires get
	// a while to send their last, and to be told so.
	<-l.accepting.Done()
	socket.Close()
	select {
	case <-time.After(retiringIdle):
	case <-l.stopping.Done():
	}
	_ = server.Shutdown(l.serving) // Close ends what it leaves
	server.Close()
	h.calls.Lock() // waits for the calls, and is never unlocked
}

func (h *dohHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !h.calls.TryRLock() {
		http.Error(w, "the server is stopping", http.StatusServiceUnavailable)
		return
	}
	defer h.calls.RUnlock()
	defer h.l.recoverWith(func() { http.Error(w, errInternal.Reason, http.StatusInternalServerError) })
	held := heldBytes{slot: r.Context().Value(slotKey{}).(*slot)}
	defer held.release()

	if h.l.isRetiring() {
		w.Header().Set("Connection", "close") // over HTTP/2 this sends GOAWAY
	}
	h.offerHTTP3(w, r)
	if req, refusal := h.decode(w, r, &held); refusal != nil {
		http.Error(w, refusal.reason, refusal.status)
	} else {
		h.l.welcomeByToken(held.slot, req)
		h.respond(w, req, &held)
	}

	// What a handler leaves in the buffer waits for the client where it cannot be
	// counted. Flushing costs a packet, so a random few stand for all.
	if rand.N(flushOneIn) == 0 {
		held.add(flushOneIn * streamCost)
		_ = http.NewResponseController(w).Flush() // the client has gone
	}
}

func (h *dohHandler) respond(w http.ResponseWriter, req *Request, held *heldBytes) {
	held.slot.active(+1)
	defer held.slot.active(-1)

	// The time that the answer takes is not the client's fault. Where deadlines
	// cannot be set, the connection has gone.
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Time{})
	reply := h.ask(req)
	_ = control.SetWriteDeadline(time.Now().Add(h.l.cfg.wait))
	if req.Unwelcome {
		w.WriteHeader(http.StatusForbidden)
		return
	}
	if reply == nil {
		http.Error(w, "the server gives no reply to this message", http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", transport.MediaType)
	w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
	w.Header().Set("Cache-Control", cacheControl(reply))
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if len(reply) > usualReply { // it may not fit the buffer, and then Write waits
		held.add(streamCost + len(reply))
	}
	_, _ = w.Write(reply)
}

func (h *dohHandler) ask(req *Request) (reply []byte) {
	h.l.answer(req, func(msg []byte) error {
		if reply != nil {
			return errOneReply
		}
		reply = bytes.Clone(msg)
		return nil
	})
	return reply
}

// A refusal is why an HTTP request holds no query.
type refusal struct {
	status int
	reason string
}

func (h *dohHandler) decode(w http.ResponseWriter, r *http.Request, held *heldBytes) (*Request, *refusal) {
	var serverName string
	if r.TLS != nil {
		serverName = r.TLS.ServerName
	}
	tokens, ok := tokensOverHTTP(r.URL.Path, serverName)
	if !ok {
		return nil, &refusal{http.StatusNotFound, "DNS queries go to " + DoHPath}
	}
	client, refused := h.client(r)
	if refused != nil {
		return nil, refused
	}
	wire, refused := extractQuery(w, r, held)
	if refused == nil && len(wire) < dnswire.HeaderLen {
		refused = &refusal{http.StatusBadRequest, "send a DNS query: by GET in the parameter dns, or by POST as the body"}
	}
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	return &Request{
		Wire: wire, Client: client, Listener: h.bound, Destination: addrPort(local).Addr(), Protocol: transport.HTTPS,
		Proxied: h.proxied && r.Header.Get(forwardedFor) != "", Tokens: tokens,
	}, refused
}

func extractQuery(w http.ResponseWriter, r *http.Request, held *heldBytes) ([]byte, *refusal) {
	switch r.Method {
	case http.MethodGet:
		// RFC 8484 §6 forbids padding, but some clients send it.
		wire, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(r.URL.Query().Get("dns"), "="))
		if err != nil {
			return nil, &refusal{http.StatusBadRequest, "the parameter dns must be in base64url"}
		}
		return wire, nil
	case http.MethodPost:
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != transport.MediaType {
			return nil, &refusal{http.StatusUnsupportedMediaType, "the Content-Type must be " + transport.MediaType}
		}
		wire, err := held.readAll(http.MaxBytesReader(w, r.Body, math.MaxUint16))
		if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
			return nil, &refusal{http.StatusRequestEntityTooLarge, errTooLong.Error()}
		} else if err != nil {
			return nil, &refusal{http.StatusBadRequest, "the body did not arrive whole"}
		}
		return wire, nil
	}
	w.Header().Set("Allow", "GET, POST")
	return nil, &refusal{http.StatusMethodNotAllowed, "use GET or POST"}
}

// cacheControl keeps a reply in HTTP caches no longer than its shortest TTL
// (RFC 8484 §5.1).
func cacheControl(reply []byte) string {
	msg, err := dnswire.Parse(reply)
	if err != nil || len(msg.Answer)+len(msg.Authority) == 0 {
		return "no-store"
	}
	age := uint32(math.MaxInt32)
	for _, set := range append(msg.Answer, msg.Authority...) {
		age = min(age, set.TTL)
	}
	for _, set := range msg.Authority {
		if set.Type == dns.TypeSOA && len(set.Data) > 0 && len(set.Data[0]) >= 4 {
			soa := set.Data[0]
			age = min(age, binary.BigEndian.Uint32(soa[len(soa)-4:])) // its MINIMUM
		}
	}
	return "max-age=" + strconv.FormatUint(uint64(age), 10)
}
