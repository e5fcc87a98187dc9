package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

// notify takes a NOTIFY for a policy zone from one of its primaries, which need not be among the
// clients. It returns nil for any other, which then fares as if there were no such zone.
func (c *call) notify(buf []byte) []byte {
	if !c.wellFormed() || c.query.Type != dns.TypeSOA {
		return nil
	}
	zone := c.settings.PolicyZones.Find(c.query.Question().Name)
	if zone == nil {
		return nil
	}
	session, err := tsig.Accept(c.req.Wire, c.settings.TSIGKeys, c.time)
	m := c.query.Reply(dns.RcodeSuccess)
	switch {
	case err != nil, session.Failure() != 0 && c.settings.DropStrangers && !c.settings.Admits(c.req):
		return nil
	case session.Failure() != 0:
		m.Rcode = dns.RcodeNotAuth
	case zone.Notify(c.req.Client.Addr(), session.KeyName()):
		m.Flags |= dnswire.AA
	default:
		return nil
	}
	reply := m.Append(buf)
	c.query.Respell(reply)
	c.count(FromLocal, m.Rcode, nil)
	return session.Sign(reply, c.time)
}
