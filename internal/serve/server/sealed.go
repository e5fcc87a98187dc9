package server

import (
	"bytes"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/wire/relay"
)

// A sealedQuery is the envelope that a query came in.
type sealedQuery struct {
	wire    []byte           // a copy of the packet, since opened and foreign refer to it and may outlast Quick
	outer   []dnswire.Option // for the reply's OPT record outside the seal
	opened  *dnsenc.Request  // nil until the envelope is open
	foreign *relay.Envelope  // set if there is no key for it here, and it is to be relayed
}

func (c *call) newSealedQuery() *sealedQuery {
	return &sealedQuery{wire: bytes.Clone(c.req.Wire), outer: c.outerOptions()}
}

// mayBeEnvelope spares nearly every query a second walk through its name.
func (c *call) mayBeEnvelope() bool {
	name := c.query.Name()
	return !c.wellFormed() || c.query.Flags.Opcode() != dns.OpcodeQuery || dnswire.Name(name[max(len(name)-len(dnsenc.Zone), 0):]) == dnsenc.Zone
}

// sealed reports whether c.query came out of an envelope, so that its reply goes into one.
func (c *call) sealed() bool { return c.envelope != nil && c.envelope.opened != nil }

// outerOptions answers an envelope's cookie, which travels outside the seal. c.query must still be
// the outer query.
func (c *call) outerOptions() []dnswire.Option {
	given, _ := c.query.EDNS.Option(dns.EDNS0COOKIE)
	if !c.wellFormed() || len(given) < cookie.ClientLen {
		return nil
	}
	made := c.newCookie(given[:cookie.ClientLen])
	return []dnswire.Option{{Code: dns.EDNS0COOKIE, Data: made[:]}}
}

// open puts the inner query in the place of the outer. If it cannot, it returns a refusal, the reply
// of the server that the envelope was relayed to, or later.
func (c *call) open(buf []byte) (reply []byte, later bool) {
	e := c.envelope
	if e.foreign != nil {
		return c.relay(buf)
	}
	request, refusal := c.decrypt()
	switch {
	case refusal != nil && refusal.NoKey && c.settings.Relay:
		foreign, err := relay.Parse(e.wire)
		if err != nil {
			return c.refuse(buf, &envelope.Refusal{Rcode: dns.RcodeFormatError}, e.outer), false
		}
		e.foreign = foreign
		return c.relay(buf)
	case refusal != nil:
		if refusal.Rcode == dns.RcodeServerFailure {
			c.noteFailure(unopened, Shed, errOverloaded)
		}
		return c.refuse(buf, refusal, e.outer), false
	case request == nil:
		return nil, true
	}
	e.opened = request
	request.SetUDPSize(c.settings.udpSize())
	c.malformed, c.limit = c.query.Read(request.Query()), request.Limit(c.udp(), e.outer...)
	return nil, false
}

// decrypt returns neither a request nor a refusal if it takes public-key work, which is a worker's.
func (c *call) decrypt() (*dnsenc.Request, *envelope.Refusal) {
	gate, wire, client := c.server.gate, c.envelope.wire, c.req.Client.Addr()
	if c.mayWait() {
		return gate.Open(c.ctx, wire, client, c.udp())
	}
	return gate.TryOpen(wire, client, c.udp(), c.req.Backlog >= listener.Behind)
}

// seal puts a reply in an envelope, in the same buffer.
func (c *call) seal(reply []byte) []byte {
	return c.envelope.opened.Seal(reply[:0], bytes.Clone(reply), c.udp(), c.envelope.outer...)
}

// refuse answers an envelope in clear text, and with no records.
func (c *call) refuse(buf []byte, refusal *envelope.Refusal, outer []dnswire.Option) []byte {
	c.count(Rejected, refusal.Rcode, nil)
	return refusal.Append(buf, c.req.Wire, outer...)
}

// relay passes a foreign envelope to the forwarders, and returns their sealed reply.
func (c *call) relay(buf []byte) (reply []byte, later bool) {
	if !c.mayWait() {
		return nil, true
	}
	e := c.envelope
	reply, err := c.settings.Resolver.Relay(neverCancelled, e.wire, !c.udp())
	if err != nil {
		why := dnswire.Errorf(dns.ExtendedErrorCodeNetworkError, "", "cannot relay the sealed query: %v", err)
		c.noteFailure(unopened, Relayed, why)
		return c.refuse(buf, &envelope.Refusal{Rcode: dns.RcodeServerFailure}, append(e.outer, why.Option(maxNoteText))), false
	}
	relayed, _ := e.foreign.ReadReply(reply) // the resolver has packed it for this envelope
	reply = e.foreign.Pack(relayed, e.outer...)
	if c.udp() && len(reply) > min(e.foreign.UDPLimit(), int(c.settings.udpSize())) || len(reply) > dns.MaxMsgSize {
		return c.refuse(buf, &envelope.Refusal{Truncated: true}, e.outer), false
	}
	c.count(Relayed, dns.RcodeSuccess, nil)
	return reply, false
}
