//go:build unix

package listener

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// filler returns a function that takes a buffer only once the socket is readable.
func (b *bufferedConn) filler(raw syscall.RawConn) func() error {
	var failure error
	try := func(fd uintptr) (done bool) {
		b.buf = chunks.Get().(*chunk)
		n, err := syscall.Read(int(fd), b.buf[:])
		if n > 0 {
			b.unread = b.buf[:n]
			return true
		}
		b.release()
		if errors.Is(err, syscall.EAGAIN) {
			return false
		}
		failure = cmp.Or(err, io.EOF)
		return true
	}
	return func() error {
		if err := raw.Read(try); err != nil {
			return err
		}
		return failure
	}
}

func (s *portableSocket) reportDestinations() error {
	if s.ipv4 {
		return ipv4.NewPacketConn(s.conn).SetControlMessage(ipv4.FlagDst, true)
	}
	return ipv6.NewPacketConn(s.conn).SetControlMessage(ipv6.FlagDst, true)
}

// destination returns the address that a control message says was asked, or else the zero Addr.
func (s *portableSocket) destination(control []byte) netip.Addr {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	var dst net.IP
	if s.ipv4 && v4.Parse(control) == nil {
		dst = v4.Dst
	} else if !s.ipv4 && v6.Parse(control) == nil {
		dst = v6.Dst
	}
	addr, _ := netip.AddrFromSlice(dst)
	return addr.Unmap()
}

// source makes the control message that replies from the address that was asked (RFC 2181 §4.1).
// control is the one that came with the query.
func source(asked netip.Addr, control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	if asked.Is6() {
		return (&ipv6.ControlMessage{Src: asked.AsSlice()}).Marshal()
	}
	if source := (&ipv4.ControlMessage{Src: asked.AsSlice()}).Marshal(); len(source) > 0 {
		return source
	}
	// On FreeBSD the same message serves both ways.
	return append([]byte(nil), control...)
}
