package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

var errNotReady = dnswire.Errorf(dns.ExtendedErrorCodeNotReady, "", "this instance is draining, or is not ready")

// isHealthCheck reports whether the query is a balancer's or that of `sotto health`, which are no client's traffic.
func (c *call) isHealthCheck() bool {
	return c.asksHealthName() || !c.query.Flags.Has(dnswire.RD) && string(c.query.Name()) == "\x09localhost\x00"
}

func (c *call) asksHealthName() bool {
	return c.settings.HealthName != "" && string(c.query.Name()) == string(c.settings.HealthName)
}

// tellHealth gives a balancer that checks by DNS what /readyz gives others. No cache may keep the reply.
func (c *call) tellHealth(buf []byte) []byte {
	m := c.header(c.query.Question(), dns.RcodeSuccess)
	if !c.settings.Healthy() {
		m.Rcode = dns.RcodeServerFailure
		return c.reply(buf, &m, FromLocal, errNotReady)
	}
	if c.query.Type == dns.TypeA {
		m.Answer = []dnswire.RRset{{Name: m.Question.Name, Type: dns.TypeA, Data: [][]byte{{127, 0, 0, 1}}}}
	}
	return c.reply(buf, &m, FromLocal, nil)
}
