package server

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

const (
	paddingBlock = 468 // RFC 8467 §4.1
	maxNoteText  = 400
)

func (c *call) header(question dnswire.Question, rcode int) dnswire.Message {
	return dnswire.Message{
		ID: c.query.ID, Flags: dnswire.QR | dnswire.RA | c.query.Flags&(dnswire.RD|dnswire.CD), Rcode: rcode,
		Question: question, Class: c.query.Class,
	}
}

// wantsAD reports whether the client understands the AD bit (RFC 6840 §5.8).
func (c *call) wantsAD() bool { return c.query.EDNS.DO || c.query.Flags.Has(dnswire.AD) }

// reject replies to a query that is not resolved.
func (c *call) reject(buf []byte, rcode int, why *dnswire.Error) []byte {
	m := c.query.Reply(rcode)
	if why != errProhibited {
		m.Flags |= dnswire.RA
	}
	return c.reply(buf, &m, Rejected, why)
}

// fail makes a SERVFAIL with its reason.
func (c *call) fail(buf []byte, question dnswire.Question, source Source, why *dnswire.Error) []byte {
	if source != Shed {
		c.sampleFailure(cmp.Or(why.Zone, question.Name.Parent(), question.Name))
	}
	if why.Bogus() {
		c.verdict = dnswire.Bogus
	}
	m := c.header(question, dns.RcodeServerFailure)
	return c.reply(buf, &m, source, why)
}

// reply packs a message within the client's limit.
func (c *call) reply(buf []byte, m *dnswire.Message, source Source, note *dnswire.Error) []byte {
	if !c.wantsAD() {
		m.Flags &^= dnswire.AD
	}
	if m.Rcode == dns.RcodeServerFailure && note != errNotReady {
		c.noteFailure(m.Question, source, cmp.Or(note, errUnexplained))
	}
	m.EDNS = nil
	optLen := c.optLen(note)
	if c.query.Type == dns.TypeANY && c.udp() && len(m.Answer) > 1 && len(m.Append(buf))+optLen > dns.MinMsgSize {
		// ANY must not amplify (RFC 8482 §4.1). A DNAME stays with its CNAME.
		own := slices.IndexFunc(m.Answer, func(set dnswire.RRset) bool { return set.Name == m.Question.Name })
		m.Answer = m.Answer[:max(own, 0)+1]
	}
	reply := m.AppendWithin(buf, c.limit-optLen)
	if c.query.HasEDNS {
		reply = c.appendOPT(reply, m.Rcode, note)
	}
	c.query.Respell(reply)
	return c.finish(reply, source, m.Rcode, note)
}

// finish is the one exit for every reply that can hold records, packed or not.
func (c *call) finish(reply []byte, source Source, rcode int, note *dnswire.Error) []byte {
	reply = c.withoutCovert(reply)
	if c.settings.Rotate {
		shuffleAddresses(reply, c.query.Type)
	}
	if c.options.padding {
		reply = dnswire.Pad(reply, paddingBlock, c.limit)
	}
	if !c.isHealthCheck() {
		c.sample(c.count(source, rcode, note))
	}
	if c.settings.Tap != nil && !c.asksForToken() {
		c.reportToDnstap(reply)
	}
	if c.settings.History != nil {
		c.addToHistory(source, rcode, note)
	}
	if c.isLogged() {
		c.logQuery(source, rcode, note)
	}
	if c.sealed() {
		return c.seal(reply)
	}
	return reply
}

// appendOPT ends a packed message with its OPT record. It allocates only for a note.
func (c *call) appendOPT(reply []byte, rcode int, note *dnswire.Error) []byte {
	var options [5]dnswire.Option
	var made [cookie.Len]byte
	var keepalive [2]byte
	var subnet [ecs.MaxLen]byte
	n := 0
	if c.options.hasCookie {
		made = c.newCookie(c.options.cookie[:])
		options[n], n = dnswire.Option{Code: dns.EDNS0COOKIE, Data: made[:]}, n+1
	}
	if c.options.keepalive {
		binary.BigEndian.PutUint16(keepalive[:], uint16(c.req.Keepalive()/(100*time.Millisecond)))
		options[n], n = dnswire.Option{Code: dns.EDNS0TCPKEEPALIVE, Data: keepalive[:]}, n+1
	}
	if c.options.nsid {
		options[n], n = dnswire.Option{Code: dns.EDNS0NSID, Data: c.settings.Identity}, n+1
	}
	if c.options.subnetLen > 0 {
		given, _ := c.query.EDNS.Option(dns.EDNS0SUBNET)
		options[n], n = dnswire.Option{Code: dns.EDNS0SUBNET, Data: ecs.AppendEcho(subnet[:0], given, int(c.options.scope))}, n+1
	}
	if note != nil {
		// The words give way to the data (RFC 8914 §3).
		options[n], n = note.Option(min(maxNoteText, c.limit-len(reply)-c.optLen(note))), n+1
	}
	opt := dnswire.EDNS{Size: c.settings.udpSize(), DO: c.query.EDNS.DO, Options: options[:n]}
	return opt.Append(reply, 0, rcode)
}

// optLen returns the size of the OPT record without the note's words.
func (c *call) optLen(note *dnswire.Error) int {
	const record, option = 11, 4
	if !c.query.HasEDNS {
		return 0
	}
	n := record
	if c.options.hasCookie {
		n += option + cookie.Len
	}
	if c.options.keepalive {
		n += option + 2
	}
	if c.options.nsid {
		n += option + len(c.settings.Identity)
	}
	if c.options.subnetLen > 0 {
		n += option + int(c.options.subnetLen)
	}
	if note != nil {
		n += option + 2
	}
	return n
}
