package server

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
)

// RateLimit governs queries by UDP, where an address may be forged and a sender feels no push-back.
type RateLimit struct {
	Clients       *ratelimit.Clients // nil: no limit
	Slip          int                // one in so many queries over the limit gets a truncated reply; 0 for none
	ExemptCookies bool
	DryRun        bool
}

// An Action is what became of a query over its client's rate limit.
type Action uint8

// The actions.
const (
	Dropped Action = iota
	Truncated
	Exempted // by its cookie
	DryRun
	actions
)

func (a Action) String() string { return [...]string{"dropped", "truncated", "exempted", "dry-run"}[a] }

func (c *call) overRate() bool {
	return c.settings.RateLimit.Clients != nil && c.udp() && !c.settings.RateLimit.Clients.Take(c.req.Client.Addr(), c.time)
}

// throttle deals with a query over the limit, unless it is to be answered after all.
func (c *call) throttle(buf []byte) (reply []byte, limited bool) {
	sound, sealed := c.wellFormed(), envelope.Is(c.req.Wire)
	action := Dropped
	switch limit := &c.settings.RateLimit; {
	case sound && limit.ExemptCookies && c.hasValidCookie():
		action = Exempted
	case limit.DryRun:
		action = DryRun
	case c.query.Flags.Has(dnswire.QR), !sound && !sealed, !c.settings.Access.Allows(c.req.Client.Addr()):
	case limit.Slip > 0 && rand.N(limit.Slip) == 0: // a counter could fall in step with one client's retries
		action = Truncated
	}
	serial := c.server.counts.limited(c.req, action)
	switch {
	case action == Exempted, action == DryRun:
		return nil, false
	case action == Truncated && sealed:
		reply = (&envelope.Refusal{Truncated: true}).Append(buf, c.req.Wire, c.outerOptions()...)
	case action == Truncated:
		reply = c.appendTruncated(buf)
	}
	c.sample(serial)
	return reply, true
}

// appendTruncated sends a real client to TCP, and gives it a cookie for next time. It allocates nothing.
func (c *call) appendTruncated(buf []byte) []byte {
	flags := dnswire.QR | dnswire.TC | dnswire.RA | c.query.Flags&(dnswire.RD|dnswire.CD) | dnswire.Flags(c.query.Flags.Opcode())<<11
	buf = binary.BigEndian.AppendUint16(append(buf, c.req.Wire[:2]...), uint16(flags))
	buf = append(buf, 0, 1, 0, 0, 0, 0, 0, 0)
	buf = append(buf, c.req.Wire[dnswire.HeaderLen:][:len(c.query.Spelled)+4]...)
	if !c.query.HasEDNS {
		return buf
	}
	if given, _ := c.query.EDNS.Option(dns.EDNS0COOKIE); len(given) >= cookie.ClientLen {
		c.options.hasCookie, c.options.cookie = true, [cookie.ClientLen]byte(given)
	}
	return c.appendOPT(buf, dns.RcodeSuccess, nil)
}
