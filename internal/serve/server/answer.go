package server

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/replycache"
	"github.com/sottodns/sotto/resolver"
)

var noteNoRD = dnswire.Errorf(dns.ExtendedErrorCodeNotAuthoritative, "", "not in the cache; set RD to have it resolved")

// answer replies from the view's policy and the resolver. Policy may leave the query without a reply.
func (c *call) answer(buf []byte) (reply []byte, later bool) {
	epoch, question := c.settings.Replies.Epoch(), c.query.Question()
	var o outcome
	hooked := c.settings.hasHookFor(question)
	switch {
	case !hooked:
		o = c.resolve(question, c.mayWait())
	case c.mayWait():
		o = c.resolveWithHooks(question)
	default:
		return nil, true
	}
	if errors.Is(o.err, resolver.ErrNotCached) {
		return nil, true
	}
	// Only a name that has been asked for twice is worth packing, or a reply that a hook has made.
	worthPacking := o.source == FromCache || hooked && o.source == FromLocal
	return c.replyWith(buf, question, &o, epoch, worthPacking), false
}

// replyWith makes the reply for an outcome, which was sought in the given epoch of packed replies.
func (c *call) replyWith(buf []byte, question dnswire.Question, o *outcome, epoch replycache.Epoch, worthPacking bool) []byte {
	response, source, err := o.Response, o.source, o.err
	switch {
	case errors.Is(err, errDrop):
		c.addToHistory(source, history.NoReply, errDrop)
		if c.isLogged() {
			c.logQuery(source, history.NoReply, errDrop)
		}
		return nil
	case errors.Is(err, errTCPOnly):
		m := c.header(question, dns.RcodeSuccess)
		m.Flags |= dnswire.TC
		return c.reply(buf, &m, source, errTCPOnly)
	case err != nil:
		return c.fail(buf, question, source, dnswire.AsError(err))
	}
	if source == FromCache || source == FromUpstream {
		c.verdict = response.Status
	}
	if isStale(response.Note) { // it hides a failure, and names no zone
		c.sampleFailure(c.shownQuestion().Name)
	}
	if !c.query.EDNS.DO {
		response = response.WithoutDNSSEC()
	}
	m := c.header(question, response.Rcode)
	m.Answer, m.Authority = speltAsAliases(response.Answer), response.Authority
	if response.Status == dnswire.Secure {
		m.Flags |= dnswire.AD
	}
	if o.authoritative {
		m.Flags |= dnswire.AA
	}
	// The reply to ANY depends on the transport, so it is never packed.
	reusable := !c.view.personal && response.Note == nil && response.Reusable > 0 && question.Type != dns.TypeANY
	// The settings are compared after the epoch was taken. A reload before that shows here, and one
	// after it ends the epoch, so no reply made under old settings is served again.
	if worthPacking && reusable && c.server.Settings() == c.settings {
		c.settings.Replies.Put(c.view.Audience, c.query, m, epoch, response.Reusable, c.time)
	}
	return c.reply(buf, &m, source, response.Note)
}

// packed is the path of nearly every query: a copy and a patch, with no allocation.
func (c *call) packed(buf []byte) ([]byte, bool) {
	// A rule for the client's address comes first. A change to any other rule drops the packed replies.
	if c.view.personal || len(c.view.RPZ) > 0 && c.view.RPZ.Names(c.req.Client.Addr()) {
		return nil, false
	}
	reply, ok := c.settings.Replies.Append(buf, c.view.Audience, c.query, c.time)
	if !ok || len(reply)+c.optLen(nil) > c.limit {
		return nil, false
	}
	reply[2] = byte((dnswire.QR | c.query.Flags&dnswire.RD) >> 8)
	c.verdict = dnswire.Insecure // Bogus data has a note, and is never packed
	if reply[3]&byte(dnswire.AD) != 0 {
		c.verdict = dnswire.Secure
	}
	if !c.wantsAD() {
		reply[3] &^= byte(dnswire.AD)
	}
	rcode := int(reply[3] & 0xF)
	if c.query.HasEDNS {
		reply = c.appendOPT(reply, rcode, nil)
	}
	return c.finish(reply, FromCache, rcode, nil), true
}

// resolve fails with [resolver.ErrNotCached] only if it may not wait, and the client wants recursion.
func (c *call) resolve(q dnswire.Question, mayWait bool) outcome {
	if o, ok := c.view.describeResolver(q); ok {
		return o
	}
	l := viewLookup{
		settings: c.settings, view: c.view, client: c.req.Client.Addr(), udp: c.udp(), do: c.query.EDNS.DO,
		wait: mayWait && c.query.Flags.Has(dnswire.RD),
	}
	if c.options.subnetLen > 0 {
		var asGiven bool
		l.subnet, asGiven = c.givenSubnet()
		if asGiven { // or else the answer is the same whatever the option says
			l.scope = new(int)
		}
	}
	o := l.resolve(resolver.Query{Question: q, CD: c.query.Flags.Has(dnswire.CD)})
	if l.scope != nil {
		c.options.scope = uint8(*l.scope)
	}
	if o.source == FromBlocklist && (c.settings.History != nil || c.isLogged()) {
		c.cause = new(l.cause())
	}
	if o.source == FromUpstream {
		c.noteLookup(q.Name, o.Note, o.err)
	}
	if errors.Is(o.err, resolver.ErrNotCached) && !c.query.Flags.Has(dnswire.RD) {
		referral := []dnswire.RRset{c.settings.Resolver.Referral(q.Name)}
		return outcome{Response: resolver.Response{Authority: referral, Note: noteNoRD}, source: Rejected}
	}
	return o
}
