// Package backend carries a front's queries to the server behind it, and each reply to the one who
// waits for it. What may pass, and what is changed on the way, is the caller's business.
//
// Start at [Link.Send] for UDP, and at [Link.NewConn] for TCP.
package backend

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/proxy"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/wire/layout"
)

const (
	replyWait = 3 * time.Second
	askWait   = time.Second // for the front's own questions
	drainWait = time.Second / 2
	maxLanes  = 8
)

// A Server is a backend, and the transports by which it takes a PROXY header.
type Server struct {
	Addr               netip.AddrPort
	ProxyUDP, ProxyTCP bool
}

// A Query is a message for a server. Its bytes must not change until it is answered.
type Query struct {
	To   Server
	Wire []byte // at least a header long
	// Client and Asked go in the PROXY header. They are zero for the front's own questions.
	Client, Asked netip.AddrPort
	// Signed means that a signature may cover the ID, which is then kept if it can be.
	Signed bool
}

func (q *Query) appendProxyHeader(dst []byte, conn net.Conn, udp bool) []byte {
	if q.Client.IsValid() {
		return proxy.Append(dst, q.Client, q.Asked, udp)
	}
	own, _ := netip.ParseAddrPort(conn.LocalAddr().String()) // it is connected, so it has one
	return proxy.Append(dst, own, q.To.Addr, udp)
}

// answers compares the questions. It takes a reply that has none, as errors and the later messages of a
// transfer may.
func answers(reply, query []byte) bool {
	const qr = byte(dnswire.QR >> 8)
	if len(reply) < dnswire.HeaderLen || reply[2]&qr == 0 {
		return false
	}
	be := binary.BigEndian
	end := layout.SkipName(query, dnswire.HeaderLen) + 4
	if len(reply) == dnswire.HeaderLen || be.Uint16(reply[4:]) == 0 || be.Uint16(query[4:]) != 1 || end > len(query) || query[end-5] != 0 {
		return true // one of them has no plain question
	}
	const caseBit = 0x20
	for i := dnswire.HeaderLen; i < end; i++ {
		if i >= len(reply) || reply[i]|caseBit != query[i]|caseBit {
			return false
		}
	}
	return true
}

// A Link is the way to the backend. It is safe for concurrent use, and outlives reloads.
type Link struct {
	log     *zap.Logger
	warning rate.Sometimes
	lanes   []lane
	signed  lane // apart, so that the IDs which it keeps are seldom taken
	running sync.WaitGroup

	answered, unanswered, failed atomic.Uint64
}

// New opens no socket yet.
func New(log *zap.Logger) *Link {
	return &Link{log: log, warning: rate.Sometimes{Interval: 10 * time.Second}, lanes: make([]lane, min(runtime.GOMAXPROCS(0), maxLanes))}
}

// Stats counts the queries that have ended.
type Stats struct {
	Answered   uint64
	Unanswered uint64 // the server was silent, or hung up
	Failed     uint64 // it could not be reached
}

// Stats returns the counts so far.
func (l *Link) Stats() Stats { return Stats{l.answered.Load(), l.unanswered.Load(), l.failed.Load()} }

func (l *Link) fail(queries int, to Server, err error) {
	l.failed.Add(uint64(queries))
	l.warning.Do(func() { l.log.Warn("the backend does not answer", zap.Stringer("backend", to.Addr), zap.Error(err)) })
}

// Close gives the queries by UDP a moment to be answered. After it, no [Waiter] is called.
func (l *Link) Close() {
	open := l.signed.close()
	for i := range l.lanes {
		open = append(open, l.lanes[i].close()...)
	}
	for _, s := range open {
		s.retire()
		defer time.AfterFunc(drainWait, s.close).Stop()
	}
	l.running.Wait()
}

// Ask puts a question of the front's own: by UDP, and by TCP if the reply is truncated.
func (l *Link) Ask(ctx context.Context, to Server, query dnswire.Message) (*dnswire.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, askWait)
	defer cancel()
	q, replies := Query{To: to, Wire: query.Append(nil)}, make(mailbox, 1)
	if err := l.Send(0, q, replies); err != nil {
		return nil, err
	}
	var reply []byte
	select {
	case reply = <-replies:
	case <-ctx.Done():
		return nil, ErrSilent
	}
	if reply == nil {
		return nil, errors.New("the server cannot be reached")
	}
	if m, err := dnswire.Parse(reply); m == nil || !m.Flags.Has(dnswire.TC) {
		return m, err
	}
	conn := l.NewConn()
	defer conn.Close()
	err := conn.Exchange(ctx, q, true, func(whole []byte) bool {
		reply = whole
		return false
	})
	if err != nil {
		return nil, err
	}
	return dnswire.Parse(reply)
}

type mailbox chan []byte

func (m mailbox) Receive(reply []byte, _ *listener.Outbox) { m <- append([]byte(nil), reply...) }
