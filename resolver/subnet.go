package resolver

// This file decides which part of a client's address a server is told, and which clients its answer
// is then for (RFC 7871). Package cache keeps the answers apart.

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// ClientSubnet says where the leading bits of a client's address may go (RFC 7871): with the names in
// Zones, and to the Servers. They never go to the servers of the root or of a top-level zone, and are
// never a private address's. With neither list, they go nowhere.
type ClientSubnet struct {
	Zones   []dnswire.Name
	Servers []netip.Prefix

	IPv4Bits, IPv6Bits int // the most that is sent; zero: 24 and 56
	PerName            int // the answers for subnets that are cached for one name; zero: 1,024

	servers *access.List // Servers, which may be many
}

// noSubnet is for the resolver's own lookups, and for clients of which no server may be told.
var noSubnet netip.Prefix

// wholeSubnet is a scope longer than any subnet that is sent, so it holds for that subnet alone.
const wholeSubnet = 128

// maxSubnetSilences is how often a question may go unanswered before it is asked without the subnet.
// One silence is most often a lost packet, which is no reason to send a client to a far server.
const maxSubnetSilences = 2

func (c *ClientSubnet) complete() error {
	c.IPv4Bits, c.IPv6Bits = cmp.Or(c.IPv4Bits, 24), cmp.Or(c.IPv6Bits, 56)
	c.servers = access.Of(c.Servers)
	if c.IPv4Bits < 0 || c.IPv4Bits > 32 || c.IPv6Bits < 0 || c.IPv6Bits > 128 {
		return errors.New("ClientSubnet has a number of bits that its family of addresses cannot have")
	}
	return nil
}

func (c *ClientSubnet) isOn() bool { return len(c.Zones)+len(c.Servers) > 0 }

// subnetOf returns what a server may be told of a client that asks a question: nothing, its opt-out,
// or its network.
func (c *ClientSubnet) subnetOf(q Query) netip.Prefix {
	switch given := q.Subnet; {
	case !c.isOn() || !given.IsValid() || describesZone(q.Type):
		return noSubnet
	case given.Bits() == 0:
		return given.Masked()
	case !ecs.IsPublic(given.Addr()):
		return noSubnet
	default:
		return netip.PrefixFrom(given.Addr(), min(given.Bits(), c.mostBits(given))).Masked()
	}
}

func (c *ClientSubnet) mostBits(subnet netip.Prefix) int {
	if subnet.Addr().Is4() {
		return c.IPv4Bits
	}
	return c.IPv6Bits
}

// isTooWide reports whether a client has given too few bits to be placed. Any client may, so the
// server's guess must not become the answer for all the others within those bits.
func (c *ClientSubnet) isTooWide(subnet netip.Prefix) bool {
	least := 32
	if subnet.Addr().Is4() {
		least = 16
	}
	return subnet.Bits() < min(least, c.mostBits(subnet))
}

// resolveFor has resolve answer a query for as much of its subnet as may be sent. The response's
// scope is cut to the bits that could have borne on it.
func (c *ClientSubnet) resolveFor(q Query, resolve func(Query) (Response, error)) (Response, error) {
	given := q.Subnet
	q.Subnet = c.subnetOf(q)
	response, err := resolve(q)
	if q.Subnet.Bits() > 0 {
		response.Scope = min(response.Scope, c.mostBits(given))
	} else {
		response.Scope = min(response.Scope, max(given.Bits(), 0))
	}
	return response, err
}

// describesZone reports whether a type's records are the same for all clients by their nature.
func describesZone(rrtype uint16) bool {
	return rrtype == dns.TypeNS || rrtype == dns.TypeSOA || rrtype == dnswire.TypeNSK || isTrustType(rrtype)
}

func (c *ClientSubnet) listsName(name dnswire.Name) bool {
	return !isTopLevel(name) && slices.ContainsFunc(c.Zones, name.Within)
}

func (c *ClientSubnet) listsServer(server *candidate) bool {
	return c.servers.Allows(server.to.Addr.Addr())
}

// tailors reports whether some of a cut's servers may be told a subnet with a name. The answers of the
// others are then not for everyone either.
func (c *ClientSubnet) tailors(name dnswire.Name, servers *serverList) bool {
	if !c.isOn() {
		return false
	}
	listed := c.listsName(name) || !isTopLevel(name) && slices.ContainsFunc(servers.candidates, c.listsServer)
	return listed && (servers.cut.forwards() || !isRegistry(servers.cut.Zone))
}

// isRegistry reports whether a zone is the root, a top-level zone, or one like co.uk.
func isRegistry(zone dnswire.Name) bool {
	if isTopLevel(zone) {
		return true
	}
	text := strings.TrimSuffix(zone.String(), ".")
	suffix, icann := publicsuffix.PublicSuffix(text)
	return icann && suffix == text
}

// subnetFor returns what one server is told. A minimised name is asked for without a subnet. So is a
// name that the server has failed at, since the subnet may be the cause (RFC 7871 §7.1.3).
func (r *round) subnetFor(server *candidate) netip.Prefix {
	l, c := r.lookup, &r.lookup.request.settings.cfg.ClientSubnet
	if r.question != l.question || !c.tailors(r.question.Name, r.servers) {
		return noSubnet
	}
	if l.purpose.in(clients) {
		l.request.tailored.Store(true)
	}
	if r.withoutSubnet || server.faults > 0 || r.progress.silences >= maxSubnetSilences || !c.listsName(r.question.Name) && !c.listsServer(server) {
		return noSubnet
	}
	return l.subnet
}

// answer returns what a reply says to a question, and whom that is for.
func (v *visit) answer(r *reply, q dnswire.Question) *dnswire.Answer {
	a, l, c := r.answer(q), v.lookup, &v.lookup.request.settings.cfg.ClientSubnet
	switch scope := r.scope(); {
	case scope != nil && c.isTooWide(scope.Subnet):
		a.Scope = l.ownScope()
	case scope != nil:
		a.Scope = scope
	case describesZone(q.Type) && a.Kind != dnswire.Alias, !c.tailors(q.Name, v.servers):
	case q == l.question:
		a.Scope = l.ownScope() // it is the answer for this host's place, which this client has had to take
	default:
		a.Scope = new(dnswire.Scope)
	}
	return a
}

// scope returns what a reply says of the subnet that was sent, or nil if no bits of one were.
func (r *reply) scope() *dnswire.Scope {
	if !r.ForSubnet || r.query.Subnet.Bits() == 0 {
		return nil
	}
	bits, _ := r.Scope()
	return &dnswire.Scope{Subnet: r.query.Subnet, Bits: bits}
}

// couldBeAnyones reports whether a reply to a query with a subnet could be a forgery that was aimed at
// the same question for another subnet: it mentions none, and nothing else ties it to its query.
func (r *reply) couldBeAnyones() bool {
	_, echoed := r.Scope()
	return r.ForSubnet && !echoed && r.Via == transport.UDP && r.query.Key == nil
}

// ownScope is for what must reach no client with another subnet than the lookup's.
func (l *lookup) ownScope() *dnswire.Scope {
	return &dnswire.Scope{Subnet: l.subnet, Bits: wholeSubnet}
}

// isForEveryone reports whether a server's answer may be shared, and other answers deduced from it.
func isForEveryone(a *dnswire.Answer) bool {
	return a.Scope == nil || a.Scope.Subnet.Bits() > 0 && a.Scope.Bits == 0
}

// scopeBits returns how many leading bits of a client's address an answer depends on.
func scopeBits(scope *dnswire.Scope) int {
	if !scope.Subnet.IsValid() {
		return wholeSubnet
	}
	return scope.Bits
}
