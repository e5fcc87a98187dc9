package backend

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/sys/background"
)

const (
	// A socket takes queries for socketLife, or until they have filled socketRoom.
	socketLife = time.Second
	socketRoom = 2 << 20
	queryCost  = 512 // beside its bytes; so no more than one ID in 16 is ever taken
	// A lane that needs more than maxSockets gives up on the queries of its oldest. So those that the
	// server ignores can neither pile up nor keep others out.
	maxSockets = 8

	batchSize    = 32
	maxReply     = 8192
	socketBuffer = 4 << 20
)

// A Waiter is told what has become of a query, unless that is silence.
type Waiter interface {
	// Receive must not block. The reply has the query's ID, and is the waiter's to change until it
	// returns. It is nil if the server cannot be reached.
	Receive(reply []byte, out *listener.Outbox)
}

// Send passes a query on by UDP, and never blocks. Callers that give different shards share less.
func (l *Link) Send(shard uint32, q Query, w Waiter) error {
	lane := &l.lanes[shard%uint32(len(l.lanes))]
	if q.Signed {
		lane = &l.signed
	}
	lane.mu.Lock()
	defer lane.mu.Unlock()
	if lane.closed {
		return net.ErrClosed
	}
	if n := len(lane.sockets); n > 0 && lane.sockets[n-1].add(q, w) {
		return nil
	}
	s, err := l.open(q.To)
	if err != nil {
		l.fail(1, q.To, err)
		return err
	}
	lane.makeRoom()
	lane.sockets = append(lane.sockets, s)
	s.add(q, w)
	l.running.Go(s.read)
	l.running.Go(s.write)
	return nil
}

// A lane is a succession of sockets, of which the last takes the new queries.
type lane struct {
	mu      sync.Mutex
	sockets []*socket
	closed  bool
}

func (l *lane) makeRoom() {
	l.sockets = slices.DeleteFunc(l.sockets, (*socket).retire)
	if len(l.sockets) == maxSockets {
		l.sockets[0].close()
		l.sockets = slices.Delete(l.sockets, 0, 1)
	}
}

func (l *lane) close() []*socket {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return slices.Clone(l.sockets)
}

// A socket uses no ID twice, so a reply that is late or repeated cannot reach another client.
type socket struct {
	link  *Link
	to    Server
	conn  *net.UDPConn
	batch batchConn     // which serves for IPv6 too
	due   chan struct{} // wakes the writer
	done  chan struct{} // closed when the reader has ended

	mu      sync.Mutex // guards all below
	room    int        // none once it is retired
	taken   [1 << 16 / 64]uint64
	waiting map[uint16]pending
	unsent  datagrams
}

type pending struct {
	query  []byte
	waiter Waiter
}

type datagrams struct {
	bytes []byte
	ends  []int
}

func (l *Link) open(to Server) (*socket, error) {
	dialled, err := transport.Sources(nil).Dial(context.Background(), "udp", to.Addr)
	if err != nil {
		return nil, err
	}
	conn := dialled.(*net.UDPConn)
	_ = conn.SetReadBuffer(socketBuffer) // the system's own size will do
	return &socket{
		link: l, to: to, conn: conn, batch: inBatches(conn), due: make(chan struct{}, 1), done: make(chan struct{}),
		room: socketRoom, waiting: map[uint16]pending{},
	}, nil
}

// add reports whether the socket has taken the query.
func (s *socket) add(q Query, w Waiter) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.room <= 0 || s.to != q.To {
		return false
	}
	id := binary.BigEndian.Uint16(q.Wire)
	if !q.Signed {
		id = transport.NewID()
	}
	for s.taken[id/64]&(1<<(id%64)) != 0 {
		id = transport.NewID()
	}
	s.taken[id/64] |= 1 << (id % 64)
	s.waiting[id] = pending{q.Wire, w}
	s.room -= queryCost + len(q.Wire)

	u := &s.unsent
	if q.To.ProxyUDP {
		u.bytes = q.appendProxyHeader(u.bytes, s.conn, true)
	}
	u.bytes = append(binary.BigEndian.AppendUint16(u.bytes, id), q.Wire[2:]...)
	u.ends = append(u.ends, len(u.bytes))
	if len(u.ends) == 1 {
		select {
		case s.due <- struct{}{}:
		default:
		}
	}
	return true
}

// retire has the socket take no more, and close when no one waits. It reports whether that is now.
func (s *socket) retire() (closed bool) {
	s.mu.Lock()
	s.room, closed = 0, len(s.waiting) == 0
	s.mu.Unlock()
	if closed {
		s.close()
	}
	return closed
}

func (s *socket) close() { s.conn.Close() }

// write sends together the queries that have come while it was busy or waiting for its turn.
func (s *socket) write() {
	var sending datagrams
	var buffers [batchSize][]byte
	var messages [batchSize]ipv4.Message
	for {
		select {
		case <-s.due:
		case <-s.done:
			return
		}
		s.mu.Lock()
		sending, s.unsent = s.unsent, datagrams{sending.bytes[:0], sending.ends[:0]}
		s.mu.Unlock()
		start := 0
		for ends := range slices.Chunk(sending.ends, batchSize) {
			for i, end := range ends {
				buffers[i], messages[i].Buffers, start = sending.bytes[start:end], buffers[i:i+1], end
			}
			s.send(messages[:len(ends)])
		}
	}
}

func (s *socket) send(messages []ipv4.Message) {
	for len(messages) > 0 {
		n, err := s.batch.WriteBatch(messages, 0)
		if err != nil {
			s.fail(err)
			return
		}
		messages = messages[n:]
	}
}

var inboxes = sync.Pool{New: func() any {
	messages := new([batchSize]ipv4.Message)
	for i := range messages {
		messages[i].Buffers = [][]byte{make([]byte, maxReply)}
	}
	return messages
}}

func (s *socket) read() {
	defer close(s.done)
	defer s.close()
	_ = s.conn.SetReadDeadline(time.Now().Add(socketLife)) // if this fails, so does the read
	s.readUntilDeadline()
	s.retire()
	_ = s.conn.SetReadDeadline(time.Now().Add(replyWait))
	s.readUntilDeadline()
	s.link.unanswered.Add(uint64(len(s.abandon())))
}

func (s *socket) readUntilDeadline() {
	inbox := inboxes.Get().(*[batchSize]ipv4.Message)
	defer inboxes.Put(inbox)
	var out listener.Outbox
	for {
		n, err := s.batch.ReadBatch(inbox[:], 0)
		if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.fail(err)
			continue
		}
		_ = background.Run(s.link.log, func() { s.deliver(inbox[:n], &out) }) // it logs a panic
		out.Flush()
	}
}

func (s *socket) deliver(messages []ipv4.Message, out *listener.Outbox) {
	for _, m := range messages {
		reply := m.Buffers[0][:m.N]
		if p, ok := s.claim(reply); ok {
			s.link.answered.Add(1)
			copy(reply, p.query[:2])
			p.waiter.Receive(reply, out)
		}
	}
}

// claim finds who waits for a reply. One that fills its buffer has been cut, and is for no one.
func (s *socket) claim(reply []byte) (p pending, ok bool) {
	if len(reply) < 2 || len(reply) == maxReply {
		return p, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	id := binary.BigEndian.Uint16(reply)
	p, ok = s.waiting[id]
	if !ok || !answers(reply, p.query) {
		return p, false
	}
	delete(s.waiting, id)
	if s.room <= 0 && len(s.waiting) == 0 {
		_ = s.conn.SetReadDeadline(time.Unix(1, 0)) // the reader has nothing left to wait for
	}
	return p, true
}

func (s *socket) abandon() (waiting map[uint16]pending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting, s.waiting = s.waiting, map[uint16]pending{}
	return waiting
}

// fail tells all who wait, since an error, such as a closed port, does not say which query met it.
func (s *socket) fail(err error) {
	if errors.Is(err, net.ErrClosed) {
		return
	}
	waiting := s.abandon()
	s.link.fail(len(waiting), s.to, err)
	var out listener.Outbox
	defer out.Flush()
	for _, p := range waiting {
		_ = background.Run(s.link.log, func() { p.waiter.Receive(nil, &out) }) // it logs a panic
	}
}
