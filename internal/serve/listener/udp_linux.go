package listener

import (
	"errors"
	"net"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/sottodns/sotto/internal/net/sockets"
)

// bindUDP binds a socket for each core, among which the kernel spreads clients.
func (l *Listener) bindUDP(spec sockets.Spec) error {
	if l.cfg.portable {
		return l.openUDP(spec, 1, l.addPortableUDP)
	}
	return l.openUDP(spec, runtime.GOMAXPROCS(0), l.addBatchUDP)
}

func (l *Listener) addBatchUDP(conn *net.UDPConn) error {
	addr := addrPort(conn.LocalAddr())
	fd, err := detach(conn)
	if err != nil {
		return err
	}
	l.sockets = append(l.sockets, fd)
	if err := fd.prepare(addr.Addr().Is6(), addr.Addr().IsUnspecified()); err != nil {
		return err
	}
	w, err := newWatcher(int(fd))
	if err != nil {
		return err
	}
	l.addUDP(w, newBatchSocket(l, w, addr).read)
	return nil
}

// A descriptor is a non-blocking socket that Go's poller does not know.
type descriptor int

func (d descriptor) Close() error { return unix.Close(int(d)) }

func (d descriptor) set(level, option, value int) error {
	return unix.SetsockoptInt(int(d), level, option, value)
}

// detach closes conn, and keeps a duplicate of its socket.
func detach(conn *net.UDPConn) (descriptor, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var fd int
	closed := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return descriptor(fd), errors.Join(closed, err)
}

func (d descriptor) prepare(v6, wildcard bool) error {
	// Never fragment, and ignore the path MTU, which forged ICMP can lower
	// (RFC 9715 §3.1). An emulated kernel may lack these options, and replies
	// are small enough to do without.
	_ = d.set(unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	if v6 {
		_ = d.set(unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
	}
	switch {
	case !wildcard:
		return nil
	case v6:
		return d.set(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	default:
		return d.set(unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	}
}
