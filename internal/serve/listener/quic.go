package listener

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	maxHandshakes = 1000 // under way at one address, of which a client may have a quarter
	unprovenRate  = 100  // handshakes a second before clients must prove their address (RFC 9000 §8.1.2)

	// quicCloseDelay lets the last replies leave at Close. Closing a connection
	// discards what is unsent, and quic-go does not tell when nothing is.
	quicCloseDelay = 100 * time.Millisecond
)

// quicDialects holds all that differs between the kinds that use QUIC.
var quicDialects = map[Kind]struct {
	alpn          string
	uniStreams    int64
	excessiveLoad quic.ApplicationErrorCode
	serve         func(*quicConn)
}{
	QUIC:  {"doq", -1, transport.QUICExcessiveLoad, (*quicConn).serve},
	HTTP3: {http3.NextProtoH3, http3UniStreams, quic.ApplicationErrorCode(http3.ErrCodeExcessiveLoad), (*quicConn).serveHTTP3},
}

func (l *Listener) bindQUIC(a Address) (port uint16, err error) {
	socket, err := l.open(l.spec(a, "udp", a.Addr), 1)
	if err != nil {
		return 0, err
	}
	l.usesQUIC = true
	h := &handshakes{l: l, unproven: rate.NewLimiter(unprovenRate, unprovenRate)}
	copies, err := socket.PacketConns()
	for _, conn := range copies {
		endpoint := &quic.Transport{Conn: conn, VerifySourceAddress: h.needProof, ConnContext: h.begin}
		l.sockets = append(l.sockets, conn, endpoint)
		l.loops = append(l.loops, func() { l.keepRunning(func() { l.serveQUIC(endpoint, a.Kind) }) })
	}
	return socket.Addr().Port(), err
}

// handshakes bounds the connections that have no slot yet.
type handshakes struct {
	l        *Listener
	unproven *rate.Limiter
	underWay ratelimit.Pool[owner]
}

// endKey is the key, in a connection's context, of the func() that ends its handshake.
type endKey struct{}

func (h *handshakes) share() int { return h.l.cfg.handshakes / 4 }

func (h *handshakes) needProof(net.Addr) bool {
	return h.underWay.Total() >= h.share() || !h.unproven.Allow()
}

func (h *handshakes) begin(ctx context.Context, client *quic.ClientInfo) (_ context.Context, err error) {
	defer h.l.recoverWith(func() { err = errInternal }) // this runs on a goroutine of quic-go's
	o := anyone                                         // a forged address must not use up its owner's share
	if client.AddrVerified {
		o = h.l.ownerOf(addrPort(client.RemoteAddr).Addr())
	}
	if !h.underWay.Enter(o, h.share(), h.l.cfg.handshakes) {
		return nil, errors.New("too many handshakes")
	}
	end := sync.OnceFunc(func() { h.underWay.Leave(o) })
	context.AfterFunc(ctx, end)
	return context.WithValue(ctx, endKey{}, end), nil
}

func (l *Listener) serveQUIC(endpoint *quic.Transport, kind Kind) {
	dialect := quicDialects[kind]
	secure := l.cfg.Certificate.config(dialect.alpn)
	secure.GetCertificate = func(hello *tls.ClientHelloInfo) (_ *tls.Certificate, err error) {
		defer l.recoverWith(func() { err = errInternal }) // this runs on a goroutine of quic-go's
		return l.cfg.Certificate.current(hello)
	}
	conns, err := endpoint.Listen(secure, &quic.Config{
		HandshakeIdleTimeout:           max(l.cfg.wait, clientWait), // a test's short wait is for streams
		MaxIdleTimeout:                 IdleTimeout,
		MaxIncomingStreams:             maxPending,
		MaxIncomingUniStreams:          dialect.uniStreams,
		InitialStreamReceiveWindow:     receiveWindow,
		MaxStreamReceiveWindow:         receiveWindow,
		InitialConnectionReceiveWindow: receiveWindow,
		MaxConnectionReceiveWindow:     receiveWindow,
	})
	if err != nil {
		l.cfg.Warn(err)
		return
	}
	defer conns.Close()
	for {
		conn, err := conns.Accept(l.stopping)
		if err != nil {
			if l.stopping.Err() == nil {
				l.cfg.Warn(err)
			}
			return
		}
		conn.Context().Value(endKey{}).(func())()
		c := &quicConn{l: l, conn: conn, bound: addrPort(conns.Addr())}
		c.tokens = tokensInName(conn.ConnectionState().TLS.ServerName)
		c.slot = l.conns.admit(c.owner(), func() { c.close(dialect.excessiveLoad) })
		if c.slot == nil {
			c.close(dialect.excessiveLoad)
			continue
		}
		l.running.Go(func() { dialect.serve(c) })
	}
}

// A quicConn carries each query on a stream of its own (RFC 9250 §4.2).
type quicConn struct {
	l      *Listener
	conn   *quic.Conn
	bound  netip.AddrPort
	tokens []access.Token
	slot   *slot
}

func (c *quicConn) request(query []byte) *Request {
	return &Request{
		Wire: query, Client: addrPort(c.conn.RemoteAddr()), Protocol: transport.QUIC,
		Listener: c.bound, Destination: addrPort(c.conn.LocalAddr()).Addr(), Tokens: c.tokens,
	}
}

func (c *quicConn) owner() owner {
	req := c.request(nil)
	if c.l.admitsByToken(req) {
		return owner{client: access.Client(req.Client.Addr())}
	}
	return c.l.ownerOf(req.Client.Addr())
}

func (c *quicConn) close(code quic.ApplicationErrorCode) {
	_ = c.conn.CloseWithError(code, "") // it is closed in any case
}

func (c *quicConn) serve() {
	defer c.l.recoverWith(func() {})
	defer c.slot.release()
	defer c.close(transport.QUICNoError)
	defer context.AfterFunc(c.l.serving, func() { c.close(transport.QUICNoError) })()

	// QUIC's own limit on streams is not enough: a client that cancels one may
	// open another, while the first is still being served.
	room := make(chan struct{}, maxPending)
	var streams sync.WaitGroup
	for {
		room <- struct{}{}
		stream, err := c.accept()
		if errors.Is(err, context.DeadlineExceeded) && len(room) > 1 { // a reply is still owed
			<-room
			continue
		} else if err != nil {
			break
		}
		streams.Go(func() {
			c.serveStream(stream)
			<-room
		})
	}
	streams.Wait()
	select {
	case <-c.conn.Context().Done():
	case <-time.After(quicCloseDelay):
	}
}

// accept has an idle timeout of its own, since any packet puts off QUIC's.
func (c *quicConn) accept() (*quic.Stream, error) {
	ctx, cancel := context.WithTimeout(c.l.stopping, c.l.cfg.idle)
	defer cancel()
	return c.conn.AcceptStream(ctx)
}

func (c *quicConn) serveStream(stream *quic.Stream) {
	defer c.l.recoverWith(func() { stream.CancelWrite(transport.QUICInternalError) })
	held := heldBytes{slot: c.slot}
	_ = stream.SetReadDeadline(time.Now().Add(c.l.cfg.wait)) // cannot fail
	query, err := readQUICQuery(stream, &held)
	if _, cancelled := errors.AsType[*quic.StreamError](err); cancelled {
		stream.CancelWrite(transport.QUICRequestCancelled)
		return
	} else if err != nil {
		c.close(transport.QUICProtocolError)
		return
	}
	c.slot.active(+1)
	defer c.slot.active(-1)

	whole := false // there is a reply, and no part of it has failed
	c.l.answer(c.request(query), func(reply []byte) error {
		if len(reply) > math.MaxUint16 {
			return errTooLong
		}
		held.add(streamCost + 2*len(reply)) // and its copy
		defer held.release()
		_ = stream.SetWriteDeadline(time.Now().Add(c.l.cfg.wait)) // cannot fail
		_, err := stream.Write(transport.AppendFrame(nil, reply))
		whole = err == nil
		if !whole {
			stream.CancelWrite(transport.QUICInternalError)
		}
		return err
	})
	if whole {
		stream.Close()
	} else {
		stream.CancelWrite(transport.QUICInternalError)
	}
}

// readQUICQuery reads a stream to its end, and refuses what RFC 9250 §4.3.3
// calls protocol errors.
func readQUICQuery(stream io.Reader, held *heldBytes) ([]byte, error) {
	data, err := held.readAll(io.LimitReader(stream, 2+math.MaxUint16+1))
	if err != nil {
		return nil, err
	}
	if len(data) < 2+dnswire.HeaderLen || int(binary.BigEndian.Uint16(data)) != len(data)-2 {
		return nil, errors.New("the stream does not hold exactly one message")
	}
	query := data[2:]
	if binary.BigEndian.Uint16(query) != 0 {
		return nil, errors.New("the message ID is not zero")
	}
	if msg, err := dnswire.Parse(query); err == nil {
		if _, ok := msg.EDNS.Option(dns.EDNS0TCPKEEPALIVE); ok {
			return nil, errors.New("the message has the TCP keepalive option")
		}
	}
	return query, nil
}
