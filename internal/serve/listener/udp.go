package listener

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/sys/errno"
)

const (
	maxUDPQuery  = 4096
	usualQuery   = 512     // buffers of this size are kept, and larger ones made as needed
	usualReply   = 2048    // the room that Quick is given
	socketBuffer = 4 << 20 // rides out a burst or a pause; the system may grant less
)

func enlargeBuffers(conn *net.UDPConn) {
	for size := socketBuffer; size > 64<<10; size /= 2 { // BSD refuses a size that Linux would trim
		if conn.SetReadBuffer(size) == nil && conn.SetWriteBuffer(size) == nil {
			return
		}
	}
}

type interruptible interface {
	io.Closer
	SetReadDeadline(time.Time) error
}

// addUDP serves conn by the given loop, which returns when reading times out.
func (l *Listener) addUDP(conn interruptible, loop func()) {
	l.sockets = append(l.sockets, conn)
	l.loops = append(l.loops, func() {
		context.AfterFunc(l.accepting, func() { _ = conn.SetReadDeadline(pastDeadline()) })
		l.keepRunning(loop)
	})
}

// A portableSocket serves UDP one datagram at a time, on any system.
type portableSocket struct {
	l    *Listener
	conn *net.UDPConn
	ipv4 bool
}

// openUDP calls add for each socket at an address, with a duplicate that is the caller's to close.
func (l *Listener) openUDP(spec sockets.Spec, copies int, add func(*net.UDPConn) error) error {
	socket, err := l.open(spec, copies)
	if err != nil {
		return err
	}
	conns, err := socket.PacketConns()
	for _, conn := range conns {
		enlargeBuffers(conn.(*net.UDPConn))
		err = errors.Join(err, add(conn.(*net.UDPConn)))
	}
	return err
}

func (l *Listener) addPortableUDP(conn *net.UDPConn) error {
	addr := addrPort(conn.LocalAddr())
	s := &portableSocket{l, conn, addr.Addr().Is4()}
	l.addUDP(conn, s.read)
	if !addr.Addr().IsUnspecified() {
		return nil
	}
	return s.reportDestinations()
}

func (s *portableSocket) read() {
	in, control, out := make([]byte, maxUDPQuery+1), make([]byte, 128), make([]byte, 0, usualReply)
	req := &Request{Listener: addrPort(s.conn.LocalAddr()), Protocol: transport.UDP}
	var to portableReply
	req.wayBack = func() Return { return Return{from: to} }
	for {
		n, controlLen, _, peer, err := s.conn.ReadMsgUDPAddrPort(in, control)
		tooLong := n > maxUDPQuery || errno.Is(err, syscall.EMSGSIZE) // as Windows has it
		if err != nil && !tooLong && !s.l.backOff(err) {
			return
		}
		if err != nil || tooLong {
			continue
		}
		req.Wire, req.Client = in[:n], canonical(peer)
		req.Destination = cmp.Or(s.destination(control[:controlLen]), req.Listener.Addr())
		if s.l.isProxy(req.Client) && !s.l.unwrap(req) {
			continue
		}
		to = portableReply{s.conn, peer, source(req.Destination, control[:controlLen])}
		if reply, later := s.l.quick(req, out); later {
			s.l.workers.dispatch(req, to, route{})
		} else if len(reply) > 0 {
			_ = to.send(reply, nil) // UDP promises nothing
		}
	}
}

type portableReply struct {
	conn    *net.UDPConn
	peer    netip.AddrPort
	control []byte
}

func (r portableReply) send(reply []byte, _ *route) error {
	_, _, err := r.conn.WriteMsgUDPAddrPort(reply, r.control, r.peer)
	return err
}

func (portableReply) served() {}
