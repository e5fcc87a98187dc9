package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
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

// describeResolver answers only a question for the resolver's own information. A client asks
// without RD, and believes no reply without AA (RFC 9606 §3).
func (v *View) describeResolver(q dnswire.Question) (outcome, bool) {
	if v.Info == nil {
		return outcome{}, false
	}
	set, ok := v.Info.Answer(q)
	if !ok {
		return outcome{}, false
	}
	return outcome{Response: resolver.Response{Answer: []dnswire.RRset{set}}, source: FromLocal, authoritative: true}, true
}
