package authority

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// RateLimit keeps the server from flooding a network whose address someone forges. It counts like
// responses that go by UDP to one IPv4 /24 or IPv6 /56.
type RateLimit struct {
	PerSecond int // 0 for no limit
	Slip      int // one in so many responses over the limit goes out truncated, and the rest not at all; 0 for none
}

// burst is how much of its allowance a quiet client can save up.
const burst = 3 * time.Second

type verdict int

const (
	pass verdict = iota
	slip
	drop
)

// A flow is the responses that count as alike.
type flow struct {
	network netip.Prefix
	name    uint64 // a hash
	rrtype  uint16
	rcode   int
	sealed  bool // apart, so that clear-text queries can't sense which names are asked under seal
}

type limiter struct {
	flows   *ratelimit.Table[flow]
	seed    maphash.Seed
	epoch   time.Time
	limited atomic.Uint64
}

func newLimiter() *limiter {
	return &limiter{flows: ratelimit.NewTable[flow](), seed: maphash.MakeSeed(), epoch: time.Now()}
}

func (l *limiter) judge(f flow, limit RateLimit) verdict {
	if l.flows.Take(f, ratelimit.PerSecond(limit.PerSecond, burst), time.Since(l.epoch)) {
		return pass
	}
	if limit.Slip > 0 && l.limited.Add(1)%uint64(limit.Slip) == 0 {
		return slip
	}
	return drop
}

// limit judges a packed reply. A valid cookie shows that the client's address is not forged.
func (c *call) limit(wire []byte) verdict {
	if !c.udp() || c.state.RateLimit.PerSecond == 0 || flagsOf(c.wire).Opcode() != dns.OpcodeQuery || c.hasValidCookie() {
		return pass
	}
	var scratch [layout.MaxName]byte
	name, rrtype := subject(scratch[:0], wire, c.wildcard)
	for i, b := range name {
		if 'A' <= b && b <= 'Z' {
			name[i] += 'a' - 'A'
		}
	}
	l := c.server.limiter
	return l.judge(flow{access.Network(c.client), maphash.Bytes(l.seed, name), rrtype, rcodeOf(wire), c.sealed != nil}, c.state.RateLimit)
}

// subject returns what a reply is about, with its name appended to dst. Names that a stranger can vary
// at will count as the zone or cut above them.
func subject(dst, wire []byte, wildcard dnswire.Name) (name []byte, rrtype uint16) {
	const labelsOffset = 3 // in an RRSIG
	var first, soa, ns layout.Record
	labels := layout.MaxName
	for r := range layout.Records(wire) {
		switch {
		case r.Section == layout.Answer && first.End == 0:
			first = r
		case r.Section == layout.Answer && r.Type == dns.TypeRRSIG && r.End-r.Data > labelsOffset && labels == layout.MaxName:
			labels = int(wire[r.Data+labelsOffset])
		case r.Section == layout.Authority && r.Type == dns.TypeSOA:
			soa = r
		case r.Section == layout.Authority && r.Type == dns.TypeNS:
			ns = r
		}
	}
	owner := dnswire.HeaderLen
	switch {
	case rcodeOf(wire) != dns.RcodeSuccess && soa.End == 0:
		return dst, 0
	case rcodeOf(wire) != dns.RcodeSuccess:
		owner, first.Type = soa.Start, 0
	case first.End == 0 && ns.End != 0 && !flagsOf(wire).Has(dnswire.AA):
		owner = ns.Start
	case wildcard != "":
		return append(dst, wildcard...), first.Type
	case first.End != 0:
		owner = first.Start
	}
	name, _, _ = layout.AppendName(dst, wire, owner) // all that have no name count as one
	return suffix(name, labels), first.Type
}

// suffix returns the last labels of a name. Where a signature has fewer than its owner, they are the name above a wildcard.
func suffix(name []byte, labels int) []byte {
	count := 0
	for i := 0; i < len(name)-1; i += 1 + int(name[i]) {
		count++
	}
	for ; count > labels; count-- {
		name = name[1+int(name[0]):]
	}
	return name
}
