package listener

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

// maxBacklog is how many bytes of replies may wait for a connection's writer
// before no more of its queries are read.
const maxBacklog = 64 << 10

var errTooLong = errors.New("a DNS message cannot exceed 65,535 bytes")

func (l *Listener) serveStreams(socket *acceptor) {
	context.AfterFunc(l.accepting, func() { socket.Close() })
	var secure *tls.Config
	if socket.kind == TLS {
		secure = l.cfg.Certificate.config("dot")
	}
	for {
		conn, err := socket.Accept()
		if err != nil {
			return
		}
		l.running.Go(func() { l.serveStream(conn.(*admittedConn), addrPort(socket.Addr()), secure) })
	}
}

// A stream is a TCP or TLS connection. Its queries are served concurrently, and
// each reply leaves as soon as it is ready (RFC 7766 §6.2.1.1).
type stream struct {
	l      *Listener
	socket *admittedConn
	conn   net.Conn    // the socket, through a bufferedConn and perhaps TLS
	hungUp atomic.Bool // by the handler

	// The reading goroutine's own.
	req      Request
	session  Session
	gotQuery bool   // a whole query has come since the last flush
	replies  *chunk // from Quick, gathered for one write
	filled   int

	mu      sync.Mutex
	changed sync.Cond
	pending int    // queries with the workers
	backlog []byte // replies that wait for the writer
	held    int    // how many of those bytes the slot has been told of
	writing bool   // a goroutine is the writer
	busy    bool   // as the slot was last told
	err     error  // why nothing more can be written
}

func (l *Listener) serveStream(socket *admittedConn, bound netip.AddrPort, secure *tls.Config) {
	defer socket.Close()
	defer l.recoverWith(func() {})
	s := &stream{l: l, socket: socket}
	s.req = Request{Client: addrPort(socket.RemoteAddr()), Listener: bound, Destination: addrPort(socket.LocalAddr()).Addr(), Protocol: transport.TCP}
	s.changed.L, s.session.stream, s.req.Session = &s.mu, s, &s.session
	defer s.session.close()
	var err error
	s.conn, err = newBufferedConn(socket, s.flush)
	if err != nil {
		return
	}
	if l.isProxy(s.req.Client) && !s.unwrap() || secure != nil && s.handshake(secure) != nil {
		return
	}
	defer context.AfterFunc(l.accepting, s.resetIdleTimeout)()
	defer context.AfterFunc(l.stopping, s.resetIdleTimeout)()
	defer context.AfterFunc(l.serving, func() { socket.Close() })()
	s.resetIdleTimeout()
	for query := make([]byte, usualQuery); !s.req.Unwelcome && !s.hungUp.Load() && s.read(query); {
		s.handle()
	}
	s.finish()
}

func (s *stream) handshake(secure *tls.Config) error {
	conn := tls.Server(s.conn, secure)
	s.conn, s.req.Protocol = conn, transport.TLS
	_ = s.socket.SetDeadline(time.Now().Add(s.l.cfg.wait)) // if this fails, so does the handshake
	if err := conn.HandshakeContext(s.l.stopping); err != nil {
		return err
	}
	s.req.Tokens = tokensInName(conn.ConnectionState().ServerName)
	s.l.welcomeByToken(s.socket.slot, &s.req)
	return nil
}

// read puts the next query in s.req, using buf if it is large enough.
func (s *stream) read(buf []byte) bool {
	s.req.Wire = nil
	if _, err := io.ReadFull(s.conn, buf[:2]); err != nil {
		return false
	}
	size := int(binary.BigEndian.Uint16(buf))
	if size < dnswire.HeaderLen {
		return false
	}
	if size > len(buf) {
		s.socket.slot.hold(size)
		defer s.socket.slot.hold(-size)
		buf = make([]byte, size)
	}
	_, err := io.ReadFull(s.conn, buf[:size])
	s.req.Wire = buf[:size]
	return err == nil
}

func (s *stream) handle() {
	if s.filled+2+usualReply > len(chunk{}) {
		s.flush()
	}
	s.gotQuery = true
	if s.replies == nil {
		s.replies = chunks.Get().(*chunk)
	}
	free := s.replies[s.filled:]
	reply, later := s.l.quick(&s.req, free[2:2])
	switch {
	case later:
		s.postpone()
	case 2+len(reply) > len(free):
		s.awaitClient()
		_ = s.send(reply, nil) // a failure closes the connection
	case len(reply) > 0:
		s.filled += len(transport.AppendFrame(free[:0], reply))
	}
}

// postpone hands the query to a worker, and stops reading while too many are
// pending or the client is far behind.
func (s *stream) postpone() {
	s.mu.Lock()
	s.pending++
	full := s.full()
	if !s.busy {
		s.updateBusy()
	}
	s.mu.Unlock()
	s.l.workers.dispatch(&s.req, s, route{})
	if !full {
		return
	}
	s.flush()
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.full() {
		s.changed.Wait()
	}
}

func (s *stream) full() bool {
	return s.pending >= maxPending || s.pending > 0 && s.session.InOrder || len(s.backlog) >= maxBacklog
}

// flush writes the replies that Quick has given. A client that does not read
// them holds up only its own connection's reader.
func (s *stream) flush() {
	if !s.gotQuery {
		return // bytes that make no whole query do not put off the idle timeout
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch replies := s.replies[:s.filled]; {
	case len(replies) == 0:
		s.updateBusy()
	case !s.awaitRoom():
	case s.writing:
		s.backlog = append(s.backlog, replies...)
		s.hold(len(replies))
	default:
		s.writing, s.backlog = true, replies[:len(replies):len(replies)]
		s.write()
	}
	chunks.Put(s.replies)
	s.gotQuery, s.replies, s.filled = false, nil, 0
}

// send leaves the writing to another goroutine, and never waits for the client.
func (s *stream) send(reply []byte, _ *route) error {
	if len(reply) > math.MaxUint16 {
		return errTooLong
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	s.backlog = transport.AppendFrame(s.backlog, reply)
	s.hold(len(reply))
	if !s.writing {
		s.writing = true
		s.l.running.Go(func() {
			defer s.l.recoverWith(func() { s.socket.Close() })
			s.mu.Lock()
			defer s.mu.Unlock()
			s.write()
		})
	}
	return nil
}

// hold counts bytes of the backlog against the slot, until they are written. It needs the lock.
func (s *stream) hold(bytes int) {
	s.held += bytes
	s.socket.slot.hold(bytes)
}

func (s *stream) served() {
	defer s.l.recoverWith(func() { s.socket.Close() })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending--
	s.changed.Broadcast()
	if s.pending == 0 {
		s.updateBusy()
	}
}

// awaitClient waits while the client is far behind.
func (s *stream) awaitClient() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitRoom()
}

// awaitRoom needs the lock. It reports whether the connection is still alive.
func (s *stream) awaitRoom() bool {
	for s.err == nil && len(s.backlog) >= maxBacklog {
		s.changed.Wait()
	}
	return s.err == nil
}

// write empties the backlog. It needs the lock, and lets go of it meanwhile.
func (s *stream) write() {
	for len(s.backlog) > 0 && s.err == nil {
		out, held := s.backlog, s.held
		s.backlog, s.held = nil, 0
		s.changed.Broadcast()
		s.err = s.writeUnlocked(out, held)
	}
	s.writing, s.backlog = false, nil
	s.changed.Broadcast()
	s.updateBusy()
}

// writeUnlocked needs the lock, and has it again when it returns. A failure closes the connection.
func (s *stream) writeUnlocked(out []byte, held int) (err error) {
	s.mu.Unlock()
	defer s.mu.Lock()
	defer s.l.recoverWith(func() {
		err = errInternal
		s.socket.Close()
	})
	_ = s.socket.SetWriteDeadline(time.Now().Add(s.l.cfg.wait)) // if this fails, so does the write
	_, err = s.conn.Write(out)
	if err != nil {
		_ = s.socket.SetLinger(0) // or the kernel would go on trying
		s.socket.Close()
	} else if held > 0 {
		s.socket.slot.hold(-held)
	}
	return err
}

// updateBusy notes activity, and whether a reply is still owed. It needs the lock.
func (s *stream) updateBusy() {
	busy, change := s.pending > 0 || s.writing, int32(0)
	if busy && !s.busy {
		change = 1
	} else if !busy && s.busy {
		change = -1
	}
	s.busy = busy
	s.socket.slot.active(change)
	s.resetIdleTimeoutLocked()
}

func (s *stream) resetIdleTimeout() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resetIdleTimeoutLocked()
}

// resetIdleTimeoutLocked restarts the idle timeout, or suspends it while a reply is owed
// (RFC 7766 §6.2.3). It needs the lock.
func (s *stream) resetIdleTimeoutLocked() {
	var deadline time.Time
	if s.l.stopping.Err() != nil {
		deadline = pastDeadline()
	} else if !s.busy {
		deadline = time.Now().Add(s.l.idleTimeout())
	}
	_ = s.socket.SetReadDeadline(deadline) // if this fails, so does the next read
}

// finish sends the replies still owed, since a client may close its half of the
// connection as soon as it has asked.
func (s *stream) finish() {
	s.flush()
	s.mu.Lock()
	for s.pending > 0 || s.writing {
		s.changed.Wait()
	}
	s.mu.Unlock()
	s.conn.Close()
}
