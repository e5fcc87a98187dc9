package transport

import (
	"bytes"
	"context"
	"net"
	"sync"
	"syscall"

	"github.com/sottodns/sotto/internal/sys/errno"
)

// maxDatagram is the largest UDP reply that is taken. It is well above the size
// that queries advertise by default, because some servers overshoot that.
const maxDatagram = 4096

// A datagramBuffer has a spare byte, which shows that a datagram was cut short.
type datagramBuffer [maxDatagram + 1]byte

var datagramBuffers = sync.Pool{New: func() any { return new(datagramBuffer) }}

// exchangeDatagram is the portable UDP exchange. Each has a new socket, and so
// a source port that the kernel draws at random (RFC 5452 §9.2). The socket is
// connected, so that only the server's datagrams and ICMP errors reach it.
func (c *Client) exchangeDatagram(to Endpoint, query []byte, wait Wait, accept func([]byte) bool) ([]byte, error) {
	ctx, cancel := wait.context(c.ctx)
	defer cancel()
	if ctx.Err() != nil {
		return nil, interrupted(ctx)
	}
	conn, err := c.connect(ctx, "udp", to)
	if err != nil {
		return nil, normaliseError(ctx, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	if _, err := conn.Write(query); err != nil {
		return nil, normaliseError(ctx, noRoute(err))
	}
	reply, err := awaitDatagram(conn, accept)
	return reply, normaliseError(ctx, err)
}

func awaitDatagram(conn net.Conn, accept func([]byte) bool) ([]byte, error) {
	buf := datagramBuffers.Get().(*datagramBuffer)
	defer datagramBuffers.Put(buf)
	for {
		n, err := conn.Read(buf[:])
		if errno.Is(err, syscall.EMSGSIZE) { // as Windows reports a datagram that was cut short
			continue
		}
		if err != nil {
			return nil, err
		}
		if reply := bytes.Clone(buf[:n]); n <= maxDatagram && accept(reply) {
			return reply, nil
		}
	}
}
