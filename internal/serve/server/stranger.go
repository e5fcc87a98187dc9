package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/serve/envelope"
)

// prohibit refuses or drops a client that the access list does not allow, and decrypts nothing for it.
func (c *call) prohibit(buf []byte) []byte {
	if !c.isHealthCheck() {
		c.server.counts.shard(c.req).prohibited.Add(1)
	}
	switch {
	case c.settings.DropStrangers && (!c.isHealthCheck() || !c.isFromThisHost()): // `sotto health` needs some reply
		c.req.Unwelcome = true
		return nil
	case envelope.Is(c.req.Wire):
		return c.refuse(buf, &envelope.Refusal{Rcode: dns.RcodeRefused}, c.outerOptions())
	}
	return c.reject(buf, dns.RcodeRefused, errProhibited)
}

func (c *call) isFromThisHost() bool {
	client := c.req.Client.Addr()
	return client.IsLoopback() || client == c.req.Listener.Addr()
}
