package upstream

import (
	"net/netip"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
)

// Sent counts the queries sent.
type Sent struct {
	Sealed   uint64
	Unsealed [transport.QUIC + 1]uint64 // by protocol
}

// Stats is the counters of a [Client].
type Stats struct {
	Sent       Sent
	Timeouts   uint64
	Mismatched uint64 // packets ignored because they were not the reply: strays and forgeries
}

// ServerStats is what is known of one server.
type ServerStats struct {
	Addr     netip.AddrPort
	Protocol transport.Protocol // how an unsealed query would go now
	RTT      time.Duration      // zero if it has never answered
	Failures int                // in a row
	Sent     Sent
}

func (c *Client) count(s *infra.Server, over transport.Protocol, sealed bool) {
	c.sent.Any().Count(over, sealed)
	s.Sent.Count(over, sealed)
}

func (s *Sent) add(counters *infra.Counters) {
	s.Sealed += counters.Sealed.Load()
	for protocol := range s.Unsealed {
		s.Unsealed[protocol] += counters.Unsealed[protocol].Load()
	}
}

// Stats returns the counters.
func (c *Client) Stats() Stats {
	stats := Stats{Timeouts: c.timeouts.Load(), Mismatched: c.mismatched.Load()}
	for counters := range c.sent.All() {
		stats.Sent.add(counters)
	}
	return stats
}

// Servers lists the servers that have been asked lately.
func (c *Client) Servers() []ServerStats {
	var list []ServerStats
	for _, s := range c.Infra.Servers() {
		known := c.Infra.Facts(s, time.Now())
		stats := ServerStats{known.Addr, known.Protocol, known.RTT, known.Failures, Sent{}}
		stats.Sent.add(&s.Sent)
		if known.Encryption.Encrypted() {
			stats.Protocol = known.Encryption
		}
		list = append(list, stats)
	}
	return list
}
