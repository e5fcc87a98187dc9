package upstream

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

const errWrongSubnet = SilenceError("replies for another subnet")

// Scope returns how many bits of the query's subnet the reply depends on, and whether it mentions the
// subnet at all. One that does not is for every client (RFC 7871 §7.3).
func (r Reply) Scope() (bits int, echoed bool) {
	data, echoed := r.EDNS.Option(dns.EDNS0SUBNET)
	_, bits, _ = ecs.Parse(data)
	return bits, echoed
}

// isForOtherSubnet takes the reply, which may be nil, to a query in which the subnet was sent.
func (q *Query) isForOtherSubnet(m *dnswire.Message) bool {
	if m == nil {
		return false
	}
	data, echoed := m.EDNS.Option(dns.EDNS0SUBNET)
	return echoed && !ecs.Echoes(data, q.Subnet)
}
