package server

import (
	"context"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// A call is one request on its way through the server. It begins on the stack of the goroutine that
// read the request, and moves to a [postponedCall] if it must wait.
type call struct {
	server   *Server
	settings *Settings // those in force when the request arrived, even after a reload
	time     time.Time // when the request arrived
	req      *listener.Request
	ctx      context.Context // nil on the reading goroutine, which must not wait

	// What the steps have found out so far.
	stage     stage
	query     *dnswire.Query // the inner one, once an envelope is open
	malformed error          // why query could not be read whole
	limit     int            // on the size of the reply
	envelope  *sealedQuery   // nil for a query in clear text
	options   options
	view      *View
	verdict   dnswire.Status // Unchecked unless the reply is made of the public DNS's data
	cause     *cause         // nil unless the query is blocked, and is to be logged or kept in the history
}

// A stage is how far a call has come.
type stage uint8

const (
	arrived  stage = iota
	admitted       // its client may ask
	screened       // it has a sound question
	inView         // it has a view, and no packed reply
)

// run takes a call through the steps that it has not passed, until one ends it with a reply or with
// silence. On the reading goroutine it returns later at a step that must wait: for a secret, a relayed
// reply, a MAC address, a hook or the resolver. A worker then runs it again, from that step.
func (c *call) run(buf []byte) (reply []byte, later bool) {
	switch c.stage {
	case arrived:
		c.read()
		if c.overRate() {
			if reply, limited := c.throttle(buf); limited {
				return reply, false
			}
		}
		if c.query.Flags.Has(dnswire.QR) {
			return nil, false // answering a response could start a loop
		}
		if c.query.Flags.Opcode() == dns.OpcodeNotify {
			if reply := c.notify(buf); reply != nil {
				return reply, false
			}
		}
		if !c.settings.Admits(c.req) {
			return c.prohibit(buf), false
		}
		if c.mayBeEnvelope() && envelope.Is(c.req.Wire) {
			c.envelope = c.newSealedQuery()
		}
		c.stage = admitted
		fallthrough

	case admitted:
		if c.envelope != nil {
			if reply, later := c.open(buf); !c.sealed() {
				return reply, later
			}
		}
		if !c.wellFormed() && c.asksForCookie() {
			return c.giveCookie(buf), false
		}
		if rcode, why := c.screen(); rcode != dns.RcodeSuccess {
			return c.reject(buf, rcode, why), false
		}
		if c.query.Class == dns.ClassCHAOS {
			return c.identify(buf), false
		}
		c.stage = screened
		fallthrough

	case screened:
		var settled bool
		c.view, settled = c.settings.viewOf(c.ctx, c.req)
		if !settled && !c.mayWait() {
			return nil, true
		}
		if !settled { // another view's answer would stay in the device's cache
			return c.shed(buf, errNoMAC), false
		}
		if reply, ok := c.packed(buf); ok {
			return reply, false
		}
		if c.asksHealthName() {
			return c.tellHealth(buf), false
		}
		c.stage = inView
	}
	return c.answer(buf)
}

// read parses the packet, as far as it is sound.
func (c *call) read() {
	c.malformed, c.limit = c.query.Read(c.req.Wire), dns.MaxMsgSize
	if c.udp() {
		c.limit = int(max(min(c.query.EDNS.Size, c.settings.udpSize()), dns.MinMsgSize))
	}
}

// shed answers a query for which there is no room, under its seal if that has been opened.
func (c *call) shed(buf []byte, why *dnswire.Error) []byte {
	if c.envelope != nil {
		c.envelope.outer = nil // a shed envelope gets no cookie
		if !c.sealed() {
			c.count(Shed, dns.RcodeServerFailure, why)
			c.noteFailure(unopened, Shed, why)
			return (&envelope.Refusal{Rcode: dns.RcodeServerFailure}).Append(buf, c.req.Wire, why.Option(maxNoteText))
		}
	}
	return c.fail(buf, c.query.Question(), Shed, why)
}

// wait is how long the client has waited so far. A reply that is made at once is not timed, since a
// look at the clock would be a large part of its cost.
func (c *call) wait() time.Duration {
	if !c.mayWait() {
		return 0
	}
	return c.server.now().Sub(c.time)
}

func (c *call) wellFormed() bool { return c.malformed == nil }
func (c *call) udp() bool        { return c.req.Protocol == transport.UDP }
func (c *call) mayWait() bool    { return c.ctx != nil }
