package resolver

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A lookup finds what one zone says to one question. It doesn't change once it has begun.
type lookup struct {
	request  *request
	parent   *lookup // the lookup that needs this one
	question dnswire.Question
	purpose  purpose
	lineage  purpose // its own purpose and all its ancestors'

	subnet netip.Prefix // the client's, as a server may be told it; the lookups that this one needs have none

	// bootstrap lists the forwarders that cannot be used, because an ancestor seeks their addresses.
	bootstrap []dnswire.Name

	// For a server's address:
	serverOf  dnswire.Name // the zone that the server is needed for
	startFrom dnswire.Name // the parent of that zone, if it is to be asked for the glue that it left out
	glueFor   dnswire.Name // the server, if the lookup may end at a cut that lends glue for it
}

// A finding is a lookup's answer, which may be Bogus.
type finding struct {
	cache.Hit
	reply *reply // that it came in; nil if it was known already
}

// sub starts a lookup that l needs.
func (l *lookup) sub(q dnswire.Question, p purpose) *lookup {
	return &lookup{request: l.request, parent: l, question: q, purpose: p, lineage: l.lineage | p, bootstrap: l.bootstrap}
}

// chase resolves the question and, with a lookup like this one for each, the aliases that it leads to.
func (l *lookup) chase(acceptBogus bool, end *ChainEnd) (Response, error) {
	var last *reply
	var linkFailed bool
	response, err := l.request.settings.follow(Query{Question: l.question, CD: acceptBogus, End: end}, func(q dnswire.Question) (cache.Hit, error) {
		link := l
		if q != l.question {
			link = new(*l)
			link.question = q
		}
		found, err := resolveOrStale(link, last)
		traceResult(link, found.Answer, err)
		linkFailed = err != nil || found.Status == dnswire.Bogus && !acceptBogus
		switch {
		case found.reply != nil && found.Scope != nil:
			last = nil // one scope cannot speak for each of the reply's links (RFC 7871 §7.2.1)
		case found.reply != nil:
			last = found.reply
		}
		return found.Hit, err
	})
	if err != nil && !linkFailed { // the chain as a whole is at fault
		traceResult(l, nil, err)
	}
	return response, err
}

// resolve takes the answer from the nearest place that has it. It follows no alias. last, which may
// be nil, is the reply that held the alias which led here.
func (l *lookup) resolve(last *reply) (finding, error) {
	known, err := l.fromCache()
	if err != nil || known.Answer != nil && known.Status == dnswire.Bogus {
		if a := l.fromLastReply(last); a != nil && a.Status == dnswire.Secure { // it outweighs a cached failure
			return l.keep(a, last, sharedCacheFor(l)), nil
		}
	}
	if err != nil || known.Answer != nil {
		return finding{Hit: known}, err
	}
	if l.dependsOnItself() {
		return finding{}, l.request.giveUp(dns.ExtendedErrorCodeNoReachableAuthority, "", "looking up %s depends on itself", l.question)
	}
	shared := sharedCacheFor(l)
	if a := l.fromLastReply(last); a != nil {
		return l.keep(a, last, shared), nil
	}
	if hit := shared.get(); hit.Fresh() {
		return finding{Hit: hit}, nil
	}
	return l.fromServers(shared)
}

// refresh asks the servers, whatever is known.
func (l *lookup) refresh() (finding, error) { return l.fromServers(sharedCacheFor(l)) }

// fromCache returns no answer and no error if the servers have to be asked.
func (l *lookup) fromCache() (cache.Hit, error) {
	hit, err := l.recall()
	if err != nil || hit.Answer == nil || hit.Status != dnswire.Unchecked || l.purpose.in(unvalidated) {
		traceCache(l, hit, err)
		return hit, err
	}
	if l.hasAncestor(func(up *lookup) bool { return up.question == l.question }) {
		return cache.Hit{}, nil
	}
	beyondRepair := validate(l, hit.Answer)
	switch {
	case hit.Status == dnswire.Bogus && beyondRepair:
		return cache.Hit{Answer: hit.Answer}, nil
	case hit.Status == dnswire.Bogus:
		return cache.Hit{}, nil
	case len(hit.Records)+len(hit.Authority) > 0:
		return l.remember(hit.Answer, hit.TTL()), nil // validation may have lowered it
	}
	return l.remember(hit.Answer, uint32(hit.Left)), nil
}

// recall finds what is known without asking anyone: an answer, which may still be Unchecked, or a
// failure, or neither.
func (l *lookup) recall() (cache.Hit, error) {
	req, now, seeksKey := l.request, l.request.resolver.now(), l.lineage.in(keySearches)
	// A key that a server shows for a special-use address can validate only by the zone's real chain.
	if hit := req.settings.answerLocally(l.question); hit.Answer != nil && (!seeksKey || !isTrustType(l.question.Type)) {
		return hit, nil
	}
	var own cache.Hit
	if !l.purpose.in(clients) {
		own = req.learnt.answer(l.question, now)
	}
	if own.Answer != nil && own.Status != dnswire.Unchecked {
		return own, nil
	}
	hit, err := req.cache.recall(l.question, l.subnet, l.purpose, now)
	if hit.due && req.settings.cfg.Prefetch && !seeksKey {
		prefetch(l, hit.Scope)
	}
	if err == nil && hit.Answer == nil {
		return own, nil
	}
	return hit.Hit, err
}

// dependsOnItself finds a cycle. A lookup never waits for one that may be waiting for it, so a cycle
// can only be with its own ancestors.
func (l *lookup) dependsOnItself() bool {
	return l.hasAncestor(func(up *lookup) bool {
		return up.question == l.question && len(up.bootstrap) == len(l.bootstrap) &&
			up.purpose.in(unvalidated) == l.purpose.in(unvalidated) && up.lineage.in(keySearches) == l.lineage.in(keySearches)
	})
}

func (l *lookup) hasAncestor(matches func(*lookup) bool) bool {
	for up := l.parent; up != nil; up = up.parent {
		if matches(up) {
			return true
		}
	}
	return false
}

// fromLastReply takes the answer from the reply that held the link before, if that came from the very
// zone which would be asked, and plainly speaks of this name.
//
// An authority's word counts only for the name that it was asked about (RFC 2181 §5.4.1). Otherwise
// one lucky forgery for a throwaway name could plant any name of the zone. A signature or a seal
// rules that out. But many servers deny a target that they did not look up, so a denial needs the signature.
func (l *lookup) fromLastReply(r *reply) *dnswire.Answer {
	if r == nil || l.request.settings.cfg.ClientSubnet.listsName(l.question.Name) {
		return nil
	}
	q, zone := l.question, r.query.Zone
	if below := cutToward(r.Message, zone, q.Name); below != "" && r.query.Recursive && r.Rcode == dns.RcodeSuccess {
		// The alias came with a referral for its target.
		keepEvidence(l.request, r, dnswire.Question{Name: below, Type: dns.TypeDS}, 0)
	}
	a := r.answer(q)
	if _, hasSOA := soaOf(a); a.Negative() && !hasSOA || !q.Home().Within(zone) || closestCut(l, q.Home()).Zone != zone {
		return nil
	}
	validate(l, a)
	if a.Status == dnswire.Secure || a.Status != dnswire.Bogus && (r.query.Recursive || r.query.Key != nil && !a.Negative()) {
		return a
	}
	return nil
}

func (l *lookup) fromServers(shared sharedCache) (finding, error) {
	end, err := iterate(l)
	if err != nil {
		failed := &dnswire.Answer{Question: l.question, Reason: dnswire.AsError(err)}
		if l.request.tailored.Load() {
			failed.Scope = l.ownScope()
		}
		l.noteFailure(failed)
		return finding{}, err
	}
	if end.atGlue {
		return finding{Hit: cache.Hit{Answer: &dnswire.Answer{Question: l.question, Kind: dnswire.NoData}}}, nil
	}
	a := end.answer
	if a.Status != dnswire.Bogus {
		return l.keep(a, end.reply, shared), nil
	}
	if hit := l.request.cache.revoked(l.question, a.Zone); hit.Answer != nil {
		return finding{Hit: hit}, nil
	}
	a.SetTTL(min(a.TTL(), firstHold)) // the TTL of bogus data is not believed
	l.noteFailure(a)
	return finding{cache.Hit{Answer: a}, end.reply}, nil
}

// keep caches a new answer, and offers it to other resolvers if they would have got the same.
func (l *lookup) keep(a *dnswire.Answer, from *reply, shared sharedCache) finding {
	hit := l.remember(a, l.request.cache.lifetime(a))
	if !hit.Fresh() {
		l.request.cache.dropOutdated(a)
	}
	if from.authority != hearsay && isForEveryone(a) && !l.request.hasBypassed(a.Name) {
		shared.put(hit)
	}
	return finding{hit, from}
}

func (l *lookup) remember(a *dnswire.Answer, ttl uint32) cache.Hit {
	hit := l.request.cache.remember(a, ttl)
	if !l.purpose.in(clients) {
		l.request.learnt.keepAnswer(hit, l.request.resolver.now())
	}
	return hit
}

func (l *lookup) noteFailure(a *dnswire.Answer) {
	if l.request.ownFault.Load() || a.Question != l.question {
		return
	}
	l.request.cache.rememberFailure(a)
	reportFailure(l, a.Reason)
	if a.Status == dnswire.Bogus {
		l.request.cache.doubtKeys(a.Reason)
	}
}
