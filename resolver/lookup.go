package resolver

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A lookup finds what one zone says to one question. It follows no alias.
type lookup struct {
	*request
	dnswire.Question
	manner
	parent *lookup // the lookup that needs this one

	refresh   bool         // pass over the cache
	unchecked bool         // don't validate: a server's address is judged by what the server says
	serving   dnswire.Name // the zone whose server's address this is
	atParent  bool         // start above that zone, which cannot be reached yet
	hearsay   bool         // the answer is Bogus, and came from a resolver in an authority's place

	// reply is the response that the answer came in. Beforehand, it may be the one that held the
	// link before.
	reply *reply
}

// A manner is how a lookup goes about its work. The lookups that it sets off inherit it.
type manner struct {
	cd        bool // for a client that set CD
	internal  bool // for the resolver's own needs
	discovery bool // for finding a key: use the keys that are known, and look for no others
	direct    bool // don't use the fallback forwarders
	hasty     bool // give up early on silent servers, since there are other ways to go on
	depth     int  // the lookups of servers' addresses that this one is nested in

	bootstrap []dnswire.Name // the forwarders that cannot be used, because their addresses are being sought
}

// sub starts a lookup that l needs.
func (l *lookup) sub(q dnswire.Question) *lookup {
	m := l.manner
	m.cd, m.internal = false, true
	return &lookup{request: l.request, Question: q, manner: m, parent: l}
}

// resolve returns the answer, which may be Bogus, or an error if there is none to judge.
func (l *lookup) resolve() (cache.Hit, error) {
	if !l.refresh {
		if hit, err := l.fromCache(); err != nil || hit.Answer != nil {
			return hit, err
		}
	}
	// A lookup waits for no other, so a cycle can only be with its own ancestors.
	for up := l.parent; up != nil; up = up.parent {
		if up.Question == l.Question && up.unchecked == l.unchecked && up.discovery == l.discovery && len(up.bootstrap) == len(l.bootstrap) {
			return cache.Hit{}, l.giveUp(dns.ExtendedErrorCodeNoReachableAuthority, "", "looking up %s depends on itself", l.Question)
		}
	}
	trust := l.sharedTrust()
	a, err := l.fromLastReply(), error(nil)
	if a == nil {
		if hit := l.fromShared(trust); hit.Fresh() {
			return hit, nil
		}
		a, err = l.iterate()
	}
	if err != nil {
		l.noteFailure(&dnswire.Answer{Question: l.Question, Reason: dnswire.AsError(err)})
		return cache.Hit{}, err
	}
	if a.Status == dnswire.Bogus {
		if hit := l.revoked(a.Zone); hit.Answer != nil {
			return hit, nil
		}
		a.SetTTL(min(a.TTL(), firstHold)) // the TTL of bogus data is not believed
		l.noteFailure(a)
		return cache.Hit{Answer: a}, nil
	}
	hit := l.remember(a, l.lifetime(a))
	l.share(hit, trust)
	return hit, nil
}

// fromCache returns no answer and no error if the servers have to be asked.
func (l *lookup) fromCache() (cache.Hit, error) {
	hit, err := l.recall(l.Question, l.manner, l.now())
	if err != nil || hit.Answer == nil {
		l.traceCache(hit, err)
		return cache.Hit{}, err
	}
	if hit.Status != dnswire.Unchecked || l.unchecked {
		l.traceCache(hit, nil)
		return hit, nil
	}
	for up := l.parent; up != nil; up = up.parent {
		if up.Question == l.Question {
			return cache.Hit{}, nil
		}
	}
	if beyondRepair := l.validate(hit.Answer); hit.Status == dnswire.Bogus {
		if beyondRepair {
			return cache.Hit{Answer: hit.Answer}, nil
		}
		return cache.Hit{}, nil
	}
	ttl := uint32(hit.Left)
	if len(hit.Records)+len(hit.Authority) > 0 {
		ttl = hit.TTL() // validation may have lowered it
	}
	return l.remember(hit.Answer, ttl), nil
}

// fromLastReply takes the answer from the reply that held the link before, if that came from the very
// zone which would be asked, and plainly speaks of this name.
//
// An authority's word counts only for the name that it was asked about (RFC 2181 §5.4.1). Otherwise
// one lucky forgery for a throwaway name could plant any name of the zone. A signature or a seal
// rules that out.
func (l *lookup) fromLastReply() *dnswire.Answer {
	r := l.reply
	if r == nil {
		return nil
	}
	if zone := r.cutToward(l.Name); zone != "" && r.query.Recursive && r.Rcode == dns.RcodeSuccess { // the alias came with a referral for its target
		l.keepEvidence(r, dnswire.Question{Name: zone, Type: dns.TypeDS}, 0)
	}
	a := r.answer(l.Question)
	if _, hasSOA := soaOf(a); a.Negative() && !hasSOA || !l.Home().Within(r.zone) || l.closestCut(l.Home()).Zone != r.zone {
		return nil
	}
	if l.validate(a); a.Status == dnswire.Secure || a.Status != dnswire.Bogus && (r.query.Recursive || r.query.Key != nil) {
		return a
	}
	return nil
}

func (l *lookup) noteFailure(a *dnswire.Answer) {
	if !l.cutShort.Load() && a.Question == l.Question {
		l.rememberFailure(a)
		if a.Status == dnswire.Bogus {
			l.doubtKeys(a.Reason)
		}
	}
}
