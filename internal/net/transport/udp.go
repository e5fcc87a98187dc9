package transport

import (
	"bytes"
	"context"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/errno"
)

// maxDatagram is the largest UDP reply that is taken. It is well above the size
// that queries advertise by default, because some servers overshoot that.
const maxDatagram = 4096

// A datagramBuffer has a spare byte, which shows that a datagram was cut short.
type datagramBuffer [maxDatagram + 1]byte

var datagramBuffers = sync.Pool{New: func() any { return new(datagramBuffer) }}

// A Datagram is one query by UDP. It has a socket of its own, and so a source port that the kernel draws at
// random (RFC 5452 §9.2). The socket is connected, so that only the server's datagrams and ICMP errors reach it.
// One goroutine may begin to wait for the reply, and another go on.
type Datagram interface {
	// Receive sends the query, unless that is done, and returns the next packet, whose bytes are the caller's.
	// Past the deadline it sends nothing, but still returns a packet that has come. It may be called again
	// after [os.ErrDeadlineExceeded], but after no other error.
	Receive(deadline time.Time) ([]byte, error)
	// Close must be called once.
	Close()
}

// NewDatagram readies a query for a server's UDP port.
func (c *Client) NewDatagram(to Endpoint, query []byte) (Datagram, error) {
	to = to.unmapped()
	if err := c.check(to, query); err != nil {
		return nil, err
	}
	if c.sockets != nil && to.Addr.Addr().Zone() == "" {
		return c.sockets.newDatagram(to.Addr, query)
	}
	return &dialledDatagram{client: c, to: to, query: query}, nil
}

// A dialledDatagram is the portable kind. It dials and reads on a goroutine, so that a
// [Dial] may be slow, and its connections need no deadlines.
type dialledDatagram struct {
	client *Client
	to     Endpoint
	query  []byte

	stop    context.CancelFunc // nil until the first Receive
	reading bool               // a packet has been asked for, and not yet taken
	wanted  chan struct{}      // asks for one; closed to ask for no more
	packets chan []byte        // closed when the goroutine ends
	err     error              // why it did
}

func (d *dialledDatagram) Receive(deadline time.Time) ([]byte, error) {
	left := time.Until(deadline)
	if d.stop == nil {
		if left <= 0 {
			return nil, os.ErrDeadlineExceeded
		}
		d.start()
	}
	if !d.reading {
		d.wanted <- struct{}{}
		d.reading = true
	}
	var packet []byte
	var ok bool
	select {
	case packet, ok = <-d.packets:
	case <-time.After(left):
		select {
		case packet, ok = <-d.packets:
		default:
			return nil, os.ErrDeadlineExceeded
		}
	}
	if !ok {
		return nil, d.err
	}
	d.reading = false
	return packet, nil
}

func (d *dialledDatagram) start() {
	ctx, stop := context.WithCancel(d.client.ctx)
	d.stop, d.wanted, d.packets = stop, make(chan struct{}, 1), make(chan []byte)
	go func() {
		defer close(d.packets)
		d.err = background.ErrPanic // unless listen returns
		_ = background.Run(d.client.log, func() { d.err = normaliseError(ctx, d.listen(ctx)) })
	}()
}

func (d *dialledDatagram) listen(ctx context.Context) error {
	conn, err := d.client.connect(ctx, "udp", d.to)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.Write(d.query); err != nil {
		return noRoute(err)
	}
	for range d.wanted {
		packet, err := readDatagram(conn)
		if err != nil {
			return err
		}
		d.packets <- packet
	}
	return nil
}

func (d *dialledDatagram) Close() {
	if d.stop == nil {
		return
	}
	d.stop()
	close(d.wanted)
	for unread := true; unread; {
		_, unread = <-d.packets
	}
}

// readDatagram skips those that are too large.
func readDatagram(conn net.Conn) ([]byte, error) {
	buf := datagramBuffers.Get().(*datagramBuffer)
	defer datagramBuffers.Put(buf)
	for {
		n, err := conn.Read(buf[:])
		switch {
		case n > maxDatagram, errno.Is(err, syscall.EMSGSIZE): // as Windows has it
		case err != nil:
			return nil, err
		default:
			return bytes.Clone(buf[:n]), nil
		}
	}
}
