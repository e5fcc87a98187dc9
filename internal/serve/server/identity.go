package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// The names at which a server says which it is (RFC 4892 §2).
const idServer, hostnameBind = "\x02id\x06server\x00", "\x08hostname\x04bind\x00"

func (c *call) asksIdentity() bool {
	return c.query.Class == dns.ClassCHAOS && c.query.Type == dns.TypeTXT && len(c.settings.Identity) > 0 &&
		(string(c.query.Name()) == idServer || string(c.query.Name()) == hostnameBind)
}

func (c *call) identify(buf []byte) []byte {
	m := c.header(c.query.Question(), dns.RcodeSuccess)
	text := append([]byte{byte(len(c.settings.Identity))}, c.settings.Identity...)
	m.Answer = []dnswire.RRset{{Name: m.Question.Name, Type: dns.TypeTXT, Data: [][]byte{text}}}
	return c.reply(buf, &m, FromLocal, nil)
}

// describeResolver returns nil unless the question is for the resolver's own information. A client asks
// without RD, and believes no reply without AA (RFC 9606 §3).
func (c *call) describeResolver(buf []byte, q dnswire.Question) []byte {
	if c.view.Info == nil {
		return nil
	}
	set, ok := c.view.Info.Answer(q)
	if !ok {
		return nil
	}
	m := c.header(q, dns.RcodeSuccess)
	m.Flags, m.Answer = m.Flags|dnswire.AA, []dnswire.RRset{set}
	return c.reply(buf, &m, FromLocal, nil)
}
