package resolver

// This file is what a round makes of each setback: what it tries next at that server, what it
// remembers, and the words for the failure.

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/errno"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// accept reports whether a reply ends the round, and rejects it if not.
func (r *round) accept(news arrival) bool {
	got, resolver := news.reply, r.lookup.request.resolver
	if got.contested && got.kind != fault {
		r.withoutSubnet = true // then all who ask share one query
		return false
	}
	if !got.upgraded() { // what listens at port 853 may be another service
		resolver.rootPath.noteReply(r.lookup, r.cut, got)
	}
	noteReportChannel(r.lookup, got)
	usable := got.kind != fault && got.authority == authoritative
	if got.kind != fault && !usable && got.authority != offTopic && !got.upgraded() {
		usable = resolver.infra.HasHabit(r.domain, infra.LacksAuthority, time.Now())
	}
	switch {
	case usable && news.server.lameAt853:
		resolver.infra.LearnPort53Only(got.query.Subject(), time.Now())
	case usable && got.query.EDNS == infra.NoEDNS && news.server.faults > 0:
		resolver.infra.LearnHabit(r.domain, infra.NeedsNoEDNS, time.Now())
	case usable:
	case got.kind != fault && !got.upgraded():
		r.setAside(news)
	default:
		news.server.lameAt853 = news.server.lameAt853 || got.upgraded()
		r.reject(got)
	}
	return usable
}

// setAside keeps a reply without authority, in case no other server does better.
func (r *round) setAside(news arrival) {
	r.secondBest = append(r.secondBest, news.reply)
	slices.SortStableFunc(r.secondBest, func(a, b *reply) int { return cmp.Compare(a.authority, b.authority) })
	r.progress.heard = true
	r.progress.countFailure(news.server)
	r.learn(news.reply, infra.Unusable)
	news.server.out = true
	r.servers.countAsTried(news.server)
	if news.reply.authority != hearsay { // it is no resolver, so its address is likely right
		r.servers.dropSecondOpinions()
	}
}

// reject deals with a reply that was a fault, was Bogus, or came from port 853 without authority.
func (r *round) reject(got *reply) {
	if !got.query.To.Addr.IsValid() {
		return // it is the local root's, which has had its turn
	}
	resolver, c := r.lookup.request.resolver, r.servers.at(got.query.To)
	r.progress.heard = true
	if c == nil {
		r.progress.failures++
		return
	}
	r.progress.countFailure(c)
	if got.upgraded() && !c.port53 {
		c.port53 = true
		return
	}
	r.learn(got, infra.Unusable)
	switch {
	case got.kind != fault:
		c.out = false                         // which it is if its reply was set aside
		c.edns = min(c.edns, infra.NoOptions) // without EDNS there are no signatures
		r.countFault(c, false)
	case resolver.loops.through(c.to): // the failure that it reports is this resolver's own
		c.out = true
		r.blame(c, errLoop.Error())
	default:
		r.countFault(c, got.Rcode != dns.RcodeSuccess)
		r.blame(c, got.describeFault())
	}
	r.servers.countAsTried(c)
}

// learn tells infra what a reply has turned out to be worth.
func (r *round) learn(got *reply, outcome infra.Outcome) {
	e := infra.Event{Subject: got.query.Subject(), Outcome: outcome, Took: got.Took, Forwarder: got.query.Recursive}
	r.lookup.request.resolver.infra.Learn(e, time.Now())
}

// countFault leaves a server its further tries, since many faults pass. If EDNS may be the cause, the
// second has no options, and the third has no EDNS unless signatures or a seal need it.
func (r *round) countFault(c *candidate, mayBeEDNS bool) {
	if c.faults > 0 {
		r.progress.secondTries++
	} else if _, recent := r.lookup.request.cache.lastFailure(r.lookup.question, r.lookup.subnet); recent {
		r.progress.secondTries = maxSecondTries // this fault has shown that it does not pass
	}
	r.progress.faults++
	c.tries++
	c.faults++
	switch {
	case c.faults == 1 && mayBeEDNS:
		c.edns = infra.NoOptions
	case c.faults == 2 && mayBeEDNS && !r.cut.forwards() && isUnsigned(r.lookup.request, r.cut.Zone):
		for _, alike := range r.servers.candidates { // there are too few tries for each to find that out
			if alike.edns == infra.NoOptions && !alike.keyed() {
				alike.edns = infra.NoEDNS
			}
		}
	case c.faults >= maxTries:
		c.out = true
	}
}

// isUnsigned reports whether a zone's answers seem to need no signatures. It only spares a query
// that would be in vain, so it takes the parent's word unchecked.
func isUnsigned(req *request, zone dnswire.Name) bool {
	ds := req.cache.get(dnswire.Question{Name: zone, Type: dns.TypeDS})
	return !req.settings.validates(zone) || ds.Answer != nil && (ds.Negative() || ds.Status == dnswire.Insecure)
}

// notSent rules out a server that may not be asked.
func (r *round) notSent(c *candidate, err error) {
	c.out = true
	if refusal, ok := errors.AsType[forbiddenError](err); ok {
		r.trouble = cmp.Or(r.trouble, r.lookup.request.settings.privacy.explain(r.subject, c, refusal))
		return
	}
	r.inbox.pending = slices.DeleteFunc(r.inbox.pending, func(p pendingQuery) bool { return p.server == c }) // no reply can come round a loop
	r.progress.countFailure(c)
	r.progress.heard = true
	r.blame(c, err.Error())
}

// missed deals with an exchange that brought no reply.
func (r *round) missed(news arrival) {
	c, err, wasSealed := news.server, news.err, news.query.Key != nil
	if wasSealed && !c.keyed() { // the key has since proved to be gone
		return
	}
	if news.query.Standby { // its wait overlapped another's, and must not hasten the turn to servers without a key
		r.progress.failures++
	} else {
		r.progress.countFailure(c)
	}
	switch {
	case news.query.OverTCP: // it keeps its other tries, and what they meet tells more
	case errors.Is(err, os.ErrDeadlineExceeded):
		r.noteSilence(c, err)
	case errors.Is(err, dnsenc.ErrBadCrypt):
		r.progress.heard = true
		r.blame(c, fmt.Sprintf("cannot open a query sealed to key %d (BADCRYPT)", news.query.Key.ID))
		c.refused = append(c.refused, news.query.Key)
		c.keys = slices.DeleteFunc(c.keys, c.hasRefused) // another key gets as many tries
	case errno.Is(err, syscall.ECONNREFUSED):
		c.out = true
		r.blameUnlessHeard(c, "has its port closed")
	case neverSent(err):
		c.out = true
		if r.trouble == nil {
			r.blame(c, err.Error())
		}
	default:
		r.progress.heard = true
		r.countFault(c, errors.Is(err, upstream.ErrMalformed))
		r.blame(c, err.Error())
	}
	if wasSealed && mayBeTheKey(err) {
		r.recheckKey(news)
	}
}

// mayBeTheKey reports whether a sealed query could have failed so at a server that answers in clear text.
func mayBeTheKey(err error) bool {
	return errors.Is(err, upstream.ErrHeld) || !neverSent(err) && !errno.Is(err, syscall.ECONNREFUSED) && !openfiles.Exhausted(err)
}

func (r *round) noteSilence(c *candidate, err error) {
	req := r.lookup.request
	r.progress.silences++
	c.tries++
	c.silences++
	if ignored, ok := errors.AsType[upstream.SilenceError](err); ok {
		r.progress.explained = true
		if isMismatch(err) {
			r.progress.mismatches++
			c.mismatched = true
		} else {
			r.progress.stalls++
		}
		r.blame(c, ignored.Error())
	} else {
		r.blameUnlessHeard(c, "does not answer")
	}
	switch {
	case r.subject.kind == probe:
	case r.cut.forwards() && req.resolver.isTaped(): // the test's name is random, and could not be replayed
	case r.cut.forwards():
		req.resolver.loops.test(req.generation, r.cut, c)
	case r.cut.route == nil && r.progress.silences == suspectAfterSilences:
		req.resolver.rootPath.check(r.lookup).wait(req.deadline) // before the waits grow long
	}
}

// blame keeps words for the round's failure.
func (r *round) blame(c *candidate, what string) {
	how := ""
	if len(c.keys) > 0 {
		how = "sealed "
	}
	r.trouble = dnswire.Errorf(dns.ExtendedErrorCodeNoReachableAuthority, r.cut.Zone,
		"no server gave a usable reply to a %squery for %s: %s %s", how, r.question, transport.Address(c.to.Addr), what)
}

// blameUnlessHeard gives way to what a server has said, which tells more than another's silence.
func (r *round) blameUnlessHeard(c *candidate, what string) {
	if r.trouble == nil || !r.progress.heard && !r.progress.explained {
		r.blame(c, what)
	}
}

// lastResort is what remains when no server is left to ask.
func (r *round) lastResort() (*reply, error) {
	req := r.lookup.request
	if len(r.secondBest) > 0 {
		got := r.takeSecondBest()
		noneBetter := got.kind == answer || r.progress.silences+r.progress.faults == 0
		if noneBetter && got.authority != offTopic && r.cut.Zone != dnswire.Root && !r.cut.forwards() {
			req.resolver.infra.LearnHabit(r.domain, infra.LacksAuthority, time.Now())
			r.learn(got, infra.Replied)
		}
		return got, nil
	}
	if r.lookup.lineage.in(hurried) && r.progress.silences > 0 {
		req.ownFault.Store(true)
	}
	const code = dns.ExtendedErrorCodeNoReachableAuthority
	switch barred := r.servers.barred; {
	case req.overBudget() && r.progress.failures > 0: // which may be why no other server was found
		return nil, req.exhausted.Load()
	case len(r.servers.candidates) == 0 && barred.IsValid():
		return nil, dnswire.Errorf(code, r.cut.Zone, "its server's address %s is in resolver.do-not-query", barred)
	case r.trouble == nil:
		return nil, dnswire.Errorf(code, r.cut.Zone, "none of its servers has an address that may be used")
	}
	return nil, r.trouble
}

func (r *round) takeSecondBest() (got *reply) {
	got, r.secondBest = r.secondBest[0], r.secondBest[1:]
	return got
}
