package server

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// ClientSubnet is how clients' own subnet options are treated (RFC 7871).
type ClientSubnet struct {
	On      bool         // if not, the option is ignored like any unknown one
	Trusted *access.List // the downstream resolvers, which may name any subnet
}

// readSubnet notes a query's option, and reports whether that is well formed and its only one.
func (c *call) readSubnet(data []byte) bool {
	_, scope, ok := ecs.Parse(data)
	if !ok || scope != 0 || c.options.subnetLen > 0 {
		return false
	}
	c.options.subnetLen = uint8(len(data))
	return true
}

// givenSubnet returns the subnet for which a query with the option is resolved, and whether that is the
// one in the option. Anyone may give less of their own address than would be sent, or none of it. A
// stranger's word about another network is not taken, and its length still bounds what is sent (§7.1.2).
func (c *call) givenSubnet() (_ netip.Prefix, asGiven bool) {
	data, _ := c.query.EDNS.Option(dns.EDNS0SUBNET)
	given, _, _ := ecs.Parse(data)
	client := c.req.Client.Addr().WithZone("")
	switch {
	case given.Bits() == 0 || given.Contains(client) || c.settings.ClientSubnet.Trusted.Allows(client):
		return given, true
	case given.Addr().Is4() == client.Is4():
		return netip.PrefixFrom(client, given.Bits()), false
	}
	return netip.PrefixFrom(client, client.BitLen()), false
}

// subnetOfClient returns what the resolver is told of the client.
func (l *viewLookup) subnetOfClient() netip.Prefix {
	if l.subnet.IsValid() {
		return l.subnet
	}
	addr := l.client.Unmap()
	return netip.PrefixFrom(addr, addr.BitLen())
}

// noteScope widens the part of the subnet that the reply depends on. Every look-up counts, since
// policy may turn one answer into another. A failure may be this subnet's alone.
func (l *viewLookup) noteScope(o outcome) {
	switch {
	case l.scope == nil:
	case o.err != nil:
		*l.scope = max(*l.scope, l.subnet.Bits())
	default:
		*l.scope = max(*l.scope, o.Scope)
	}
}
