package upstream

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

const errWrongSubnet = SilenceError("replies for another subnet")

// IgnoresSubnet reports whether the query had a subnet, and the reply does not mention it.
func (r Reply) IgnoresSubnet() bool {
	_, echoed := r.EDNS.Option(dns.EDNS0SUBNET)
	return r.Subnet.IsValid() && !echoed
}

func newReply(m *dnswire.Message, via transport.Protocol, took time.Duration, subnet netip.Prefix) Reply {
	scope, _ := scopeOf(m, subnet)
	return Reply{m, via, took, subnet, scope}
}

// scopeOf reports false if a reply is about another subnet than the query's. One that mentions none is
// for every client (RFC 7871 §7.3).
func scopeOf(m *dnswire.Message, subnet netip.Prefix) (scope int, ok bool) {
	if m == nil || !subnet.IsValid() {
		return 0, true
	}
	data, echoed := m.EDNS.Option(dns.EDNS0SUBNET)
	if !echoed {
		return 0, true
	}
	return ecs.Echoes(data, subnet)
}

func isForOtherSubnet(m *dnswire.Message, subnet netip.Prefix) bool {
	_, ok := scopeOf(m, subnet)
	return !ok
}
