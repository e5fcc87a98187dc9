package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/envelope"
)

const (
	paddingBlock = 468 // RFC 8467 §4.1
	reasonRoom   = 160 // for the text of an Extended DNS Error
)

func (c *call) reply(rcode int) *dnswire.Message {
	m := c.query.Reply(rcode)
	if m.EDNS != nil && c.sealed == nil {
		m.EDNS.Options = c.cookieOptions()
	}
	return &m
}

// explain is reply with an Extended DNS Error, if the client speaks EDNS.
func (c *call) explain(rcode int, code uint16, reason string) *dnswire.Message {
	m := c.reply(rcode)
	if m.EDNS != nil {
		m.EDNS.Options = append(m.EDNS.Options, (&dnswire.Error{Code: code, Reason: reason}).Option(reasonRoom))
	}
	return m
}

func (c *call) busy() *dnswire.Message {
	return c.explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "too many requests of this kind are under way")
}

func (c *call) notReady() *dnswire.Message {
	return c.explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeNotReady, "this secondary has no current copy of the zone")
}

// adopt makes a reply out of the rcode and the records of another message.
func (c *call) adopt(from *dnswire.Message) *dnswire.Message {
	m := c.reply(from.Rcode)
	m.Flags |= from.Flags & dnswire.AA
	m.Answer, m.Authority, m.Additional = from.Answer, from.Authority, from.Additional
	return m
}

// pack appends a reply of this server's own, in a size that leaves room for a seal or a signature.
func (c *call) pack(buf []byte, m *dnswire.Message) []byte {
	if !c.mayReadCovert {
		stripCovert(m, c.state.Covert) // each source has done so already; this is the last guard
	}
	wire := fit(buf, m, c.room())
	c.query.Respell(wire)
	return wire
}

func (c *call) room() int {
	switch {
	case c.sealed != nil:
		return c.sealed.Limit(c.udp(), c.outer...)
	case c.udp():
		return c.query.UDPLimit() - c.tsig.Overhead()
	}
	return dns.MaxMsgSize - c.tsig.Overhead()
}

// finish gives a packed reply the form in which the request came: sealed, signed, padded or plain. It
// returns nil if the rate limit drops it. wire may lie in buf.
func (c *call) finish(buf, wire []byte, from source) []byte {
	verdict := c.limit(wire)
	c.server.counts.reply(c, from, wire, verdict)
	switch {
	case verdict == pass:
	case c.sealed != nil:
		return (&envelope.Refusal{Truncated: true}).Append(buf, c.envelope, c.outer...)
	case verdict == drop:
		return nil
	default:
		wire = truncate(wire)
	}
	if c.sealed != nil {
		return c.sealed.Seal(buf, wire, c.udp(), c.outer...)
	}
	if c.padded && !hasOption(wire, dns.EDNS0PADDING) {
		wire = dnswire.Pad(wire, paddingBlock, c.room())
	}
	if c.tsig != nil {
		wire = c.tsig.Sign(wire, c.server.now())
	}
	return wire
}

// fit packs m within limit. A referral is useless without the glue that lies below its cut, so if that
// doesn't fit, the reply is truncated (RFC 9471 §3.1).
func fit(buf []byte, m *dnswire.Message, limit int) []byte {
	wire := m.Append(buf)
	if len(wire) <= limit {
		return wire
	}
	if cut := referralCut(m); cut != "" {
		m.Additional = slices.DeleteFunc(slices.Clone(m.Additional), func(s dnswire.RRset) bool { return !s.Name.Within(cut) })
		wire = m.Append(wire[:0])
		if len(wire) > limit {
			m.Flags |= dnswire.TC
		}
	}
	return m.AppendWithin(wire[:0], limit)
}

// referralCut returns the delegation that m refers to, or the zero Name.
func referralCut(m *dnswire.Message) dnswire.Name {
	if len(m.Answer) == 0 && !m.Flags.Has(dnswire.AA) {
		return ownerOf(m.Authority, dns.TypeNS)
	}
	return ""
}

func ownerOf(sets []dnswire.RRset, rrtype uint16) dnswire.Name {
	for _, set := range sets {
		if set.Type == rrtype {
			return set.Name
		}
	}
	return ""
}

func stripCovert(m *dnswire.Message, covert dnswire.Covert) {
	for _, section := range []*[]dnswire.RRset{&m.Answer, &m.Authority, &m.Additional} {
		*section, _ = covert.Strip(*section)
	}
}
