package listener

import (
	"io"
	"slices"
)

// A Return is the way back to a client by UDP, for a handler that passes a query on and has no
// goroutine wait for the reply. It is good until [Config.Drain] returns.
type Return struct {
	from origin
	back route
}

// Return is for a request that came by UDP.
func (req *Request) Return() Return { return req.wayBack() }

// A gatherer is a socket that can send several replies with one system call.
type gatherer interface {
	gather(reply []byte, back *route)
	sendGathered()
}

// An Outbox sends one goroutine's replies in batches. The zero value is ready.
type Outbox struct{ unflushed []gatherer }

// Send keeps no reference to reply, which may not leave until [Outbox.Flush].
func (o *Outbox) Send(to *Return, reply []byte) {
	g, ok := to.from.(gatherer)
	if !ok {
		_ = to.from.send(reply, &to.back) // UDP promises nothing
		return
	}
	g.gather(reply, &to.back)
	if !slices.Contains(o.unflushed, g) {
		o.unflushed = append(o.unflushed, g)
	}
}

// Flush sends what is left.
func (o *Outbox) Flush() {
	for _, g := range o.unflushed {
		g.sendGathered()
	}
	o.unflushed = o.unflushed[:0]
}

// A Session lets a handler pair a client's TCP or TLS connection with one of its own. Only Quick may
// set its fields.
type Session struct {
	InOrder bool      // read no further query while Serve has one
	Peer    io.Closer // closed with the connection

	stream *stream
}

// HangUp closes the connection, once the replies so far have left. It is for Serve, in a
// session that is InOrder.
func (s *Session) HangUp() { s.stream.hungUp.Store(true) }

func (s *Session) close() {
	if s.Peer != nil {
		s.Peer.Close()
	}
}
