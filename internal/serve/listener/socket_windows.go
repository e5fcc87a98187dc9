package listener

import (
	"errors"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// filler returns a function that holds a buffer while it waits, since that is how Windows reads.
func (b *bufferedConn) filler(syscall.RawConn) func() error {
	return func() error {
		b.buf = chunks.Get().(*chunk)
		n, err := b.Conn.Read(b.buf[:])
		if n == 0 {
			b.release()
			return err
		}
		b.unread = b.buf[:n]
		return nil
	}
}

func (s *portableSocket) reportDestinations() error {
	raw, err := s.conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		// An IPv6 socket needs this too if it takes IPv4, and refuses it if not.
		err = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, windows.IP_PKTINFO, 1)
		if !s.ipv4 {
			err = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, windows.IPV6_PKTINFO, 1)
		}
	})
	return errors.Join(closed, err)
}

// A packetInfo is a control message with an IN6_PKTINFO, or with the shorter IN_PKTINFO: an address, and
// the index of an interface. Package x/net has none for Windows.
type packetInfo struct {
	windows.WSACMSGHDR
	data [16 + interfaceSize]byte
}

const interfaceSize = 4

func (p *packetInfo) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p))
}

// destination returns the address that a control message says was asked, or else the zero Addr.
func (*portableSocket) destination(control []byte) netip.Addr {
	var p packetInfo
	copy(p.bytes(), control)
	switch {
	case p.Level == windows.IPPROTO_IP && p.Type == windows.IP_PKTINFO:
		return netip.AddrFrom4([4]byte(p.data[:]))
	case p.Level == windows.IPPROTO_IPV6 && p.Type == windows.IPV6_PKTINFO:
		return netip.AddrFrom16([16]byte(p.data[:])).Unmap()
	}
	return netip.Addr{}
}

// source makes the control message that replies from the address that was asked (RFC 2181 §4.1).
// control is the one that came with the query.
func source(asked netip.Addr, control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	p := new(packetInfo)
	p.Level, p.Type = windows.IPPROTO_IP, windows.IP_PKTINFO // even on an IPv6 socket
	if asked.Is6() {
		p.Level, p.Type = windows.IPPROTO_IPV6, windows.IPV6_PKTINFO
	}
	p.Len = unsafe.Offsetof(p.data) + uintptr(copy(p.data[:], asked.AsSlice())) + interfaceSize
	const align = unsafe.Alignof(p.Len)
	return p.bytes()[:(p.Len+align-1)&^(align-1)]
}
