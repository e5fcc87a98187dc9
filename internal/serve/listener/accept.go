package listener

import (
	"fmt"
	"net"

	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// sendBuffer bounds what the kernel holds for a client that does not read.
const sendBuffer = 128 << 10

// An acceptor yields TCP connections that have a slot, and outlasts errors.
type acceptor struct {
	net.Listener
	l    *Listener
	kind Kind
}

// An admittedConn gives up its slot when it is closed.
type admittedConn struct {
	*net.TCPConn
	slot *slot
}

func (c *admittedConn) Close() error {
	c.slot.release()
	return c.TCPConn.Close()
}

// Accept returns an [*admittedConn], and fails only when the listener stops.
func (a *acceptor) Accept() (net.Conn, error) {
	for {
		conn := a.next()
		if conn == nil {
			return nil, net.ErrClosed
		}
		if slot := a.admit(conn); slot != nil {
			_ = conn.SetKeepAlive(false)        // the idle timeout finds dead peers sooner
			_ = conn.SetWriteBuffer(sendBuffer) // or else the system's own limit holds
			return &admittedConn{conn, slot}, nil
		}
		conn.Close()
	}
}

// admit returns nil if the connection is to be closed.
func (a *acceptor) admit(conn net.Conn) *slot {
	defer a.l.recoverWith(func() {})
	return a.l.conns.admit(a.ownerOf(conn), func() { conn.Close() })
}

// ownerOf does not hold a proxy's connections against it.
func (a *acceptor) ownerOf(conn net.Conn) owner {
	peer := addrPort(conn.RemoteAddr())
	if a.kind == HTTP && a.l.isHTTPProxy(peer) || (a.kind == DNS || a.kind == TLS) && a.l.isProxy(peer) {
		return anyone
	}
	return a.l.ownerOf(peer.Addr())
}

// next outlasts errors, and returns nil when the listener stops. For want of descriptors it closes
// one connection and no more: if that does not help, as when the whole system has run out, nor
// would closing the others.
func (a *acceptor) next() *net.TCPConn {
	shed := false
	for {
		conn, err := a.Listener.Accept()
		if err == nil {
			return conn.(*net.TCPConn)
		}
		if !openfiles.Exhausted(err) {
			if !a.l.backOff(err) {
				return nil
			}
			continue
		}
		a.l.descriptorWarning.Do(func() { a.l.cfg.Warn(fmt.Errorf("%w; %s", err, openfiles.Advice)) })
		if !shed && a.l.conns.shed() {
			shed = true
		} else if !a.l.sleep() {
			return nil
		}
	}
}
