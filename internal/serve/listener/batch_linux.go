package listener

import (
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sottodns/sotto/internal/net/sockaddr"
	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	batchSize  = 64
	largeBatch = 16 // from here on it pays to take the socket from its watcher
)

// A route is a datagram's way back, in the kernel's own structures.
type route struct {
	peer       sockaddr.Raw
	peerLen    uint32
	controlLen int
	control    struct { // on a wildcard socket, the address that was asked
		unix.Cmsghdr
		info unix.Inet6Pktinfo // or an Inet4Pktinfo
	}
}

// prepareReply makes the control message that came with a query fit for the
// reply: from the same address (RFC 2181 §4.1), but by whichever interface the
// routing table says.
func (r *route) prepareReply() {
	switch info := &r.control.info; {
	case r.controlLen == 0:
	case r.control.Level == unix.IPPROTO_IP:
		v4 := (*unix.Inet4Pktinfo)(unsafe.Pointer(info))
		if v4.Ifindex == 0 { // it was queued before the option was set, as in a socket of systemd's
			v4.Spec_dst = v4.Addr
		}
		v4.Ifindex = 0
	case !netip.AddrFrom16(info.Addr).IsLinkLocalUnicast():
		info.Ifindex = 0
	}
}

// destination returns the address that was asked, at a socket that is bound to the given one.
func (r *route) destination(bound netip.Addr) netip.Addr {
	switch info := &r.control.info; {
	case r.controlLen == 0:
		return bound
	case r.control.Level == unix.IPPROTO_IP:
		return netip.AddrFrom4((*unix.Inet4Pktinfo)(unsafe.Pointer(info)).Addr)
	default:
		return netip.AddrFrom16(info.Addr).Unmap()
	}
}

// describe points a message's header at the route and at data.
func (r *route) describe(h *unix.Msghdr, vector *unix.Iovec, data []byte) {
	vector.Base = unsafe.SliceData(data)
	vector.SetLen(len(data))
	h.Name, h.Namelen = (*byte)(unsafe.Pointer(&r.peer)), r.peerLen
	h.Iov, h.Iovlen = vector, 1
	h.Control = (*byte)(unsafe.Pointer(&r.control))
	h.SetControllen(r.controlLen)
}

type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// A batchSocket reads and answers many datagrams with one system call each way,
// and allocates nothing. The calls never block, so they are made raw, without
// telling the scheduler.
type batchSocket struct {
	l       *Listener
	watcher *watcher
	fd      uintptr // open until the reader and all workers are done
	room    int     // for a control message
	req     Request
	current *route // of req
	gauge   backlogGauge

	in, out               [batchSize]mmsghdr
	inVectors, outVectors [batchSize]unix.Iovec
	routes                [batchSize]route
	queries               *[batchSize][maxUDPQuery + cacheLine]byte
	replies               []byte // end to end, so that a batch touches little memory

	workerReplies sendBatch
}

// cacheLine staggers the query buffers, which would otherwise all begin in the
// same set of the processor's cache.
const cacheLine = 64

func newBatchSocket(l *Listener, w *watcher, bound netip.AddrPort) *batchSocket {
	s := &batchSocket{l: l, watcher: w, fd: uintptr(w.socket), req: Request{Listener: bound, Protocol: transport.UDP}}
	s.queries, s.replies = new([batchSize][maxUDPQuery + cacheLine]byte), make([]byte, batchSize*usualReply)
	s.req.wayBack = func() Return { return Return{s, *s.current} }
	if bound.Addr().IsUnspecified() {
		s.room = int(unsafe.Sizeof(route{}.control))
	}
	for i := range s.in {
		s.routes[i] = route{peerLen: sockaddr.Size, controlLen: s.room}
		s.routes[i].describe(&s.in[i].Msghdr, &s.inVectors[i], s.queries[i][:maxUDPQuery])
	}
	return s
}

func (s *batchSocket) read() {
	for {
		if err := s.watcher.run(s.step); !s.l.backOff(err) {
			return
		}
	}
}

func (s *batchSocket) step() (err error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, s.fd, uintptr(unsafe.Pointer(&s.in)), batchSize, 0, 0, 0)
	switch {
	case errno == unix.EAGAIN:
		return nil
	case errno != 0:
		return os.NewSyscallError("recvmmsg", errno)
	case n >= largeBatch:
		err = s.watcher.watch(false)
	}
	s.req.Backlog = s.backlog(int(n))
	s.flush(s.answer(int(n)))
	return err
}

// backlog asks the kernel only after a full batch, since any other has emptied the socket.
func (s *batchSocket) backlog(read int) Backlog {
	if read < batchSize {
		s.gauge.emptied()
		return KeepingUp
	}
	now, socket := time.Now(), descriptor(s.fd)
	return s.gauge.read(now, socket.waited(now), socket.nearlyFull())
}

// answer handles the first n datagrams, and returns the replies that are ready.
func (s *batchSocket) answer(n int) []mmsghdr {
	ready, free := 0, s.replies
	for i := range n {
		in, back := &s.in[i], &s.routes[i]
		back.peerLen, back.controlLen = in.Namelen, int(in.Controllen)
		in.SetControllen(s.room)
		if in.Flags&unix.MSG_TRUNC != 0 {
			continue
		}
		back.prepareReply()
		s.req.Wire, s.req.Client, s.current = s.queries[i][:in.size], back.peer.AddrPort(), back
		s.req.Destination = back.destination(s.req.Listener.Addr())
		if s.l.isProxy(s.req.Client) && !s.l.unwrap(&s.req) {
			continue
		}
		if reply, later := s.l.quick(&s.req, free[:0:usualReply]); later {
			s.l.workers.dispatch(&s.req, s, *back)
		} else if len(reply) > 0 {
			// The copy is onto itself, unless the handler used another buffer,
			// which it might use again before the batch is sent.
			reply = append(free[:0:usualReply], reply...)
			back.describe(&s.out[ready].Msghdr, &s.outVectors[ready], reply)
			ready, free = ready+1, free[min(len(reply), usualReply):]
		}
	}
	return s.out[:ready]
}

// flush sends replies. The kernel stops at the first that it cannot send, such
// as one to a forged address, so that one is skipped.
func (s *batchSocket) flush(replies []mmsghdr) {
	for len(replies) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, s.fd, uintptr(unsafe.Pointer(&replies[0])), uintptr(len(replies)), 0, 0, 0)
		if errno != 0 {
			n = 1
		}
		replies = replies[n:]
	}
}

func (*batchSocket) served() {}
