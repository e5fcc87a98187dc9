package authority

import (
	"bytes"
	"context"
	"errors"
	"net/netip"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

// A handler runs each request on the reading goroutine and, if it turns out that it must wait for
// something, once more from the start on a worker.
type handler struct{ server *Server }

func (h handler) Quick(req *listener.Request, buf []byte) (reply []byte, later bool) {
	c := h.newCall(req)
	if req.Shard == 0 {
		req.Shard = h.server.shards.Add(1)
	}
	if s := req.Session; s != nil {
		// One at a time, a client's queries hold one worker and one connection to the backend.
		s.InOrder = c.state.isFront()
		if s.Peer == nil {
			s.Peer = h.server.backend.NewConn()
		}
	}
	reply = c.run(buf)
	return reply, c.postponed
}

func (h handler) Serve(ctx context.Context, req *listener.Request, send func([]byte) error) {
	c := h.newCall(req)
	c.ctx, c.send = ctx, send
	if reply := c.run(nil); reply != nil {
		_ = send(reply) // the client has gone
	}
}

func (h handler) newCall(req *listener.Request) call {
	return call{server: h.server, state: h.server.state.Load(), req: req, wire: req.Wire, query: &req.Query, client: req.Client.Addr(), protocol: req.Protocol}
}

// A call is one request on its way to a reply.
type call struct {
	server   *Server
	state    *state
	req      *listener.Request
	client   netip.Addr
	protocol transport.Protocol

	envelope      []byte // the packet, if it is one
	wire          []byte // the inner query, once an envelope is open
	query         *dnswire.Query
	malformed     error            // why query could not be read to its end
	sealed        *dnsenc.Request  // nil for clear text
	outer         []dnswire.Option // for the outside of a sealed reply
	tsig          *tsig.Session    // nil if unsigned
	cookie        []byte           // as the client gave it, outside any seal
	padded        bool
	covertOK      bool
	mayReadCovert bool         // it has asked for covert records, and the zone admits it
	wildcard      dnswire.Name // the zone, if a wildcard may have made the answer

	ctx       context.Context    // on a worker only
	send      func([]byte) error // on a worker only
	postponed bool
}

func (c *call) udp() bool { return c.protocol == transport.UDP }

// postpone must be asked before anything that waits. If it reports true, the caller returns no reply.
func (c *call) postpone() bool {
	c.postponed = c.send == nil
	return c.postponed
}

// run appends the reply to buf, or returns nil if there is none to send now.
func (c *call) run(buf []byte) []byte {
	if !envelope.Is(c.wire) {
		return c.serve(buf)
	}
	refusal := c.open()
	var reply []byte
	switch {
	case refusal != nil:
		reply = refusal.Append(buf, c.envelope, c.outer...)
	case !c.postponed:
		c.wire = c.sealed.Query()
		reply = c.serve(buf)
	}
	if !c.postponed {
		c.server.counts.envelope(c.envelope, refusal)
	}
	return reply
}

func (c *call) open() (refusal *envelope.Refusal) {
	c.envelope = c.wire
	if c.state.isFront() {
		c.envelope = bytes.Clone(c.wire) // the reply may come when the listener has used its buffer again
	}
	c.read()
	c.outer = c.cookieOptions()
	c.sealed, refusal = c.server.gate.TryOpen(c.envelope, c.client, c.udp(), c.req.Backlog >= listener.Behind)
	if c.sealed == nil && refusal == nil && !c.postpone() {
		c.sealed, refusal = c.server.gate.Open(c.ctx, c.envelope, c.client, c.udp())
	}
	return refusal
}

// serve takes a query that is in clear text, or has been opened.
func (c *call) serve(buf []byte) []byte {
	c.read()
	var m *dnswire.Message
	switch isResponse := c.query.Flags.Has(dnswire.QR); {
	case isResponse && c.udp(): // any reply could set off another
	case c.isForBackend():
		m = c.forward()
	case !isResponse && !c.postponed:
		m = c.respond()
	}
	if m == nil {
		return nil
	}
	return c.finish(buf, c.pack(buf, m), fromSelf)
}

// read fills in the query, and what its options say.
func (c *call) read() {
	c.malformed, c.covertOK, c.padded = c.query.Read(c.wire), false, false
	var badOption bool
	for _, o := range c.query.EDNS.Options {
		switch o.Code {
		case dnswire.OptionCovertOK:
			c.covertOK, badOption = true, badOption || len(o.Data) > 0
		case dns.EDNS0PADDING:
			c.padded = c.protocol.Encrypted()
		case dns.EDNS0COOKIE:
			if !cookie.WellFormed(o.Data) {
				badOption = true
			} else if c.cookie == nil && c.sealed == nil {
				c.cookie = o.Data
			}
		}
	}
	if badOption && c.query.EDNS.Version == 0 {
		c.malformed = errOption
	}
}

var errOption = errors.New("an option is malformed")

// respond makes the checks that all requests share, and hands over by kind.
func (c *call) respond() *dnswire.Message {
	q, err := c.query, c.malformed
	opcode := q.Flags.Opcode()
	if err == nil && q.TSIG {
		c.tsig, err = tsig.Accept(c.wire, c.state.tsigKeys, c.server.now())
	}
	switch {
	case opcode != dns.OpcodeQuery && opcode != dns.OpcodeNotify && opcode != dns.OpcodeUpdate:
		return c.reply(dns.RcodeNotImplemented)
	case c.asksForCookie():
		return c.giveCookie()
	case err != nil:
		return c.reply(dns.RcodeFormatError)
	case c.tsig.Failure() != 0:
		c.logger().Info("refused a request with a bad TSIG", zap.String("error", dns.RcodeToString[c.tsig.Failure()]))
		return c.reply(dns.RcodeNotAuth)
	case q.EDNS.Version != 0:
		return c.reply(dns.RcodeBadVers)
	case q.Class != dns.ClassINET || envelope.Is(c.wire):
		return c.reply(dns.RcodeRefused)
	case opcode == dns.OpcodeNotify:
		return c.notify()
	case opcode == dns.OpcodeUpdate:
		return c.update()
	case q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR:
		return c.transfer()
	case q.Type == dns.TypeOPT || dns.TypeTKEY <= q.Type && q.Type <= dns.TypeMAILA:
		return c.reply(dns.RcodeNotImplemented)
	}
	return c.answer()
}

func (c *call) logger() *zap.Logger {
	return c.server.log.With(zap.Stringer("client", c.client), zap.Stringer("name", c.query.Question().Name))
}
