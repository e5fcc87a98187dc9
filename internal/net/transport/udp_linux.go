package transport

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sottodns/sotto/internal/net/sockaddr"
	"github.com/sottodns/sotto/internal/sys/openfiles"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// maxIdleSockets bounds the descriptors kept for each address family.
const maxIdleSockets = 512

// A socketPool saves each UDP exchange the cost of creating a socket, telling
// the poller of it, and destroying it. What it keeps is only the descriptor:
// Linux takes away an unbound socket's port when it is disconnected, and draws
// a new one at random when it is connected again. An idle socket has no port,
// and nothing can reach it.
type socketPool struct{ shards sharded.Set[socketShard] }

type socketShard struct {
	maxIdle int

	mu   sync.Mutex
	idle [2][]*socket         // IPv4, IPv6
	open map[*socket]struct{} // idle or in use; nil once closed
}

func newSocketPool() *socketPool {
	shards := sharded.NewSet[socketShard]()
	for shard := range shards.All() {
		shard.maxIdle, shard.open = max(maxIdleSockets/shards.Len(), 1), map[*socket]struct{}{}
	}
	return &socketPool{shards}
}

func (p *socketPool) newDatagram(to netip.AddrPort, query []byte) (Datagram, error) {
	for {
		s, err := p.get(to.Addr())
		if err != nil {
			return nil, err
		}
		if s.used && s.poller.Control(s.onReuse) == nil && !s.reusable {
			s.shard.put(s)
			continue
		}
		s.exchange = udpExchange{to: to, query: query}
		return s, nil
	}
}

// get turns to the other shards' idle sockets only when the process may open no more.
func (p *socketPool) get(to netip.Addr) (*socket, error) {
	s, err := p.shards.Any().get(to)
	for shard := range p.shards.All() {
		if err == nil || !openfiles.Exhausted(err) {
			break
		}
		s, err = shard.get(to)
	}
	return s, err
}

func (p *socketShard) get(to netip.Addr) (*socket, error) {
	kind := 0
	if to.Is6() {
		kind = 1
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open == nil {
		return nil, net.ErrClosed
	}
	if last := len(p.idle[kind]) - 1; last >= 0 {
		s := p.idle[kind][last]
		p.idle[kind] = p.idle[kind][:last]
		return s, nil
	}
	s, err := newSocket(kind)
	if err != nil {
		return nil, noRoute(err)
	}
	s.shard, p.open[s] = p, struct{}{}
	return s, nil
}

func (p *socketShard) put(s *socket) {
	p.mu.Lock()
	keep := s.reusable && p.open != nil && len(p.idle[s.kind]) < p.maxIdle
	if keep {
		p.idle[s.kind] = append(p.idle[s.kind], s)
	} else {
		delete(p.open, s)
	}
	p.mu.Unlock()
	if !keep {
		s.file.Close()
	}
}

func (p *socketPool) close() {
	for shard := range p.shards.All() {
		shard.close()
	}
}

func (p *socketShard) close() {
	p.mu.Lock()
	open := p.open
	p.open = nil
	p.mu.Unlock()
	for s := range open {
		s.file.Close()
	}
}

// A socket is one [Datagram] at a time. Its system calls never block, so they
// are made raw, without telling the scheduler.
type socket struct {
	shard    *socketShard
	kind     int // the index in socketShard.idle
	file     *os.File
	poller   syscall.RawConn
	used     bool        // an exchange has ended on it, and its port was seen to go
	reusable bool        // the last exchange left it without a port, and nothing is known to be queued
	exchange udpExchange // the one under way

	// Three methods, each bound once.
	onReuse, onClose func(fd uintptr)
	onReady          func(fd uintptr) bool
}

// A udpExchange is the state of one exchange.
type udpExchange struct {
	to    netip.AddrPort
	query []byte
	sent  bool
	reply []byte // nil for a packet that is of no use
	err   error
}

func newSocket(kind int) (*socket, error) {
	family := [...]int{unix.AF_INET, unix.AF_INET6}[kind]
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &socket{kind: kind, file: os.NewFile(uintptr(fd), "udp")}
	s.onReuse, s.onReady, s.onClose = s.checkEmpty, s.step, s.disconnect
	s.poller, err = s.file.SyscallConn()
	if err != nil {
		s.file.Close()
		return nil, err
	}
	return s, nil
}

// checkEmpty looks for a datagram or an error that was aimed at the old port. If
// it counted, guessing that port would do to forge a reply to the next query.
func (s *socket) checkEmpty(fd uintptr) {
	_, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, 0, 0, 0, 0, 0)
	s.reusable = errno == unix.EAGAIN
}

func (s *socket) Receive(deadline time.Time) ([]byte, error) {
	for x := &s.exchange; ; {
		err := s.file.SetReadDeadline(deadline) // for each packet, so that a flood of useless ones cannot prolong the wait
		if err == nil {
			err = s.poller.Read(s.onReady)
		}
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return s.receiveNow()
		case err != nil:
			return nil, net.ErrClosed
		case x.reply != nil || x.err != nil:
			return x.reply, x.err
		}
	}
}

// receiveNow makes the read that the poller refuses once a deadline has passed.
func (s *socket) receiveNow() ([]byte, error) {
	x := &s.exchange
	if x.sent && s.poller.Control(func(fd uintptr) { s.step(fd) }) == nil && (x.reply != nil || x.err != nil) {
		return x.reply, x.err
	}
	return nil, os.ErrDeadlineExceeded
}

func (s *socket) Close() {
	s.reusable = false
	if s.exchange.sent { // or else it may never have had a port to lose
		_ = s.poller.Control(s.onClose) // which fails only if the pool has closed the socket
	}
	s.exchange = udpExchange{}
	s.shard.put(s)
}

// step is called by the poller at once, and then whenever the socket becomes
// readable, until it returns true. Sending from the first call means that no
// wake-up can be missed, and that a prompt reply takes just one read.
func (s *socket) step(fd uintptr) (done bool) {
	x := &s.exchange
	if !x.sent {
		x.err = s.send(fd)
		x.sent = x.err == nil
		return x.err != nil
	}
	var errno syscall.Errno
	x.reply, errno = s.receive(fd)
	if errno != 0 && errno != unix.EAGAIN {
		x.err = errno // from ICMP
	}
	return errno != unix.EAGAIN
}

func (s *socket) send(fd uintptr) error {
	var to sockaddr.Raw
	size := to.Set(s.exchange.to)
	_, _, errno := unix.RawSyscall(unix.SYS_CONNECT, fd, uintptr(unsafe.Pointer(&to)), uintptr(size))
	if errno == 0 {
		_, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&s.exchange.query[0])), uintptr(len(s.exchange.query)), 0, 0, 0)
	}
	if errno != 0 {
		return noRoute(errno)
	}
	return nil
}

// receive returns a copy of the next datagram, or nil if it is too large or a
// stranger's. One can slip in while connect has chosen a port but no peer yet.
func (s *socket) receive(fd uintptr) ([]byte, syscall.Errno) {
	buf := datagramBuffers.Get().(*datagramBuffer)
	defer datagramBuffers.Put(buf)
	var from sockaddr.Raw
	size := uint32(sockaddr.Size)
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(buf)), uintptr(len(buf)),
		0, uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 || n > maxDatagram || from.AddrPort() != s.exchange.to {
		return nil, errno
	}
	return bytes.Clone(buf[:n]), 0
}

// disconnect gives up the port. The first time, it checks that the port is
// really gone, because emulations of Linux may keep it.
func (s *socket) disconnect(fd uintptr) {
	var addr sockaddr.Raw // AF_UNSPEC
	size := uint32(sockaddr.Size)
	if _, _, errno := unix.RawSyscall(unix.SYS_CONNECT, fd, uintptr(unsafe.Pointer(&addr)), uintptr(size)); errno != 0 {
		return
	}
	if !s.used {
		_, _, errno := unix.RawSyscall(unix.SYS_GETSOCKNAME, fd, uintptr(unsafe.Pointer(&addr)), uintptr(unsafe.Pointer(&size)))
		s.used = errno == 0 && addr.AddrPort().Port() == 0
	}
	s.reusable = s.used
}
