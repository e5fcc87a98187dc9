package authority

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// answer replies to an ordinary query, from a zone or from the copy of a reverse key.
func (c *call) answer() *dnswire.Message {
	q := c.query.Question()
	z := zone.Closest(c.state.zones, q.Home())
	if z == nil {
		z = zone.Closest(c.state.zones, q.Name) // DS, asked of a child whose parent is elsewhere (RFC 4035 §3.1.4.1)
	}
	m := c.lookup(z, q)
	if m != nil && m.Flags.Has(dnswire.AA) {
		return m
	}
	if key := c.server.reverse.find(q, c.query.EDNS.DO, c.server.now); key != nil {
		return c.adopt(key)
	}
	if m == nil {
		return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeNotAuthoritative, "")
	}
	return m
}

// lookup returns nil if z is.
func (c *call) lookup(z *servedZone, q dnswire.Question) *dnswire.Message {
	if z == nil {
		return nil
	}
	data := z.current(c.server.now)
	if data == nil {
		return c.notReady()
	}
	if !data.Owns(q.Name) {
		c.wildcard = z.Name
	}
	// A relay may have lent its address to a sealed query.
	if c.covertOK && c.sealed == nil && z.CovertQuery.admits(c) {
		c.mayReadCovert = true
		return c.adopt(data.LookupCovert(q, c.query.EDNS.DO))
	}
	return c.adopt(data.Lookup(q, c.query.EDNS.DO))
}
