package transport

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/sottodns/sotto/dnswire"
)

// Error codes of DNS over QUIC (RFC 9250 §4.3).
const (
	QUICNoError          = 0
	QUICInternalError    = 1
	QUICProtocolError    = 2
	QUICRequestCancelled = 3
	QUICExcessiveLoad    = 4
)

// PingQUIC returns nil if a QUIC server listens at an address. It sends a packet of a reserved version, which
// a server answers with a list of its own (RFC 9000 §6.3), and one more if the first half of the time passes in
// silence. A handshake would send ten before it gave up.
func (c *Client) PingQUIC(addr netip.AddrPort, timeout time.Duration) error {
	const leastSize, idLen = 1200, 8 // RFC 9000 §14.1, §7.2
	id := make([]byte, idLen)
	_, _ = rand.Read(id) // never fails
	ping := make([]byte, leastSize)
	copy(ping, slices.Concat([]byte{0xC0, 0x1A, 0x2A, 0x3A, 0x4A, idLen}, id, []byte{idLen}, id))
	listsVersions := slices.Concat([]byte{0, 0, 0, 0, idLen}, id) // after the first byte (RFC 9000 §17.2.1)
	try := func() error {
		_, err := c.Exchange(Endpoint{Addr: addr}, ping, timeout/2, func(reply []byte) bool {
			return len(reply) > 0 && bytes.HasPrefix(reply[1:], listsVersions)
		})
		return err
	}
	if err := try(); !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return try()
}

// A quicConnection gives each query a stream of its own (RFC 9250 §4.2).
type quicConnection struct {
	socket    net.Conn
	transport *quic.Transport
	conn      *quic.Conn
}

func (c *Client) openQUIC(ctx context.Context, to Endpoint) (connection, error) {
	socket, err := c.connect(ctx, "udp", to)
	if err != nil {
		return nil, err
	}
	q := &quicConnection{socket: socket, transport: &quic.Transport{Conn: connectedPackets{socket}}}
	q.conn, err = q.transport.Dial(ctx, net.UDPAddrFromAddrPort(to.Addr), c.tlsConfig(to, "doq"), &quic.Config{
		MaxIncomingStreams:    -1,
		MaxIncomingUniStreams: -1,
	})
	if err != nil {
		q.closeSocket()
		return nil, fmt.Errorf("QUIC handshake: %w", err)
	}
	return q, nil
}

func (q *quicConnection) run(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-q.conn.Context().Done():
	}
	_ = q.conn.CloseWithError(QUICNoError, "")
	q.closeSocket()
}

func (q *quicConnection) closeSocket() {
	q.transport.Close()
	q.socket.Close()
}

func (q *quicConnection) roundTrip(ctx context.Context, query []byte) ([]byte, error) {
	stream, err := q.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, brokenUnlessEnded(ctx, err)
	}
	defer context.AfterFunc(ctx, func() {
		stream.CancelWrite(QUICRequestCancelled)
		stream.CancelRead(QUICRequestCancelled)
	})()
	reply, err := askOnStream(stream, query)
	if err == nil {
		return reply, nil
	}
	stream.CancelWrite(QUICRequestCancelled)
	if _, reset := errors.AsType[*quic.StreamError](err); reset {
		return nil, err
	}
	return nil, brokenUnlessEnded(ctx, err)
}

func askOnStream(stream *quic.Stream, query []byte) ([]byte, error) {
	// A stream is forgotten only when it is read to its end or cancelled.
	defer stream.CancelRead(QUICNoError)
	if _, err := stream.Write(AppendFrame(nil, query)); err != nil {
		return nil, err
	}
	_ = stream.Close() // fails only if the server wants no more, and then it may still answer
	reply, err := ReadFrame(stream)
	if err == nil && len(reply) < dnswire.HeaderLen {
		return nil, fmt.Errorf("the server sent a message of %d bytes", len(reply))
	}
	return reply, err
}

// connectedPackets lets quic-go use a connected socket, which is what a [Dial]
// gives, and which hears at once when the port is closed.
type connectedPackets struct{ net.Conn }

func (c connectedPackets) ReadFrom(p []byte) (int, net.Addr, error) {
	n, err := c.Read(p)
	return n, c.RemoteAddr(), err
}

func (c connectedPackets) WriteTo(p []byte, _ net.Addr) (int, error) { return c.Write(p) }

// The default buffers are ample for DNS. Without these methods, quic-go would
// complain on standard error that it cannot enlarge them.
func (connectedPackets) SetReadBuffer(int) error  { return nil }
func (connectedPackets) SetWriteBuffer(int) error { return nil }
