package resolver

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// due reports whether an entry is in the last tenth of a life long enough to be worth extending.
func due(lifetime uint32, left int64) bool { return lifetime >= 10 && 10*left <= int64(lifetime) }

// A prefetchKey names the cached answer that is being refreshed.
type prefetchKey struct {
	question dnswire.Question
	scope    dnswire.Scope
}

// prefetch has the answer to a lookup refreshed in the background, unless that has just failed. scope is
// that of the old answer. The new one is validated, whatever the lookup's purpose.
func prefetch(l *lookup, scope *dnswire.Scope) {
	req, q, subnet, bootstrap, p := l.request, l.question, l.subnet, l.bootstrap, forOwnUse
	if req.cache.hasFailed(q, subnet) {
		return
	}
	key := prefetchKey{question: q}
	if scope != nil {
		key.scope = *scope
	}
	if l.purpose.in(clients) {
		p = forClient
	} else if l.purpose == forKey {
		p = forKey
	}
	setOff(req, req.taskBudget, &req.generation.prefetches, key, req.resolver.goroutines.haveRoom, func(own *request, _ *task[none]) none {
		own.resolver.prefetches.Add(1)
		own.trace = nil // the client's answer does not depend on this
		renewal := own.lookupFor(q, subnet, p)
		renewal.bootstrap = bootstrap
		_, _ = renewal.refresh() // the cache has the outcome
		return none{}
	})
}

// fetchKeysAhead asks for a zone's DNSKEY set while the lookup goes on down, so that validation costs
// no round trip of its own. The fetch is part of the same request, and on its budget.
func fetchKeysAhead(l *lookup, zone dnswire.Name) {
	req, q := l.request, dnswire.Question{Name: zone, Type: dns.TypeDNSKEY}
	if !req.settings.validates(l.question.Home()) || l.purpose.in(unvalidated) || l.question == q {
		return
	}
	if req.resolver.isTaped() { // two lookups side by side would race for the same servers, and not alike in a replay
		return
	}
	if req.learnt.keysAheadOf(zone) != nil || req.cache.get(q).Fresh() || !req.resolver.goroutines.haveRoom() {
		return
	}
	keys := l.sub(q, forKeysAhead)
	req.learnt.keepKeysAhead(zone, startTask(req.resolver.goroutines, func(*task[none]) (none, bool) {
		_, _ = keys.resolve(nil) // the request has learnt the outcome
		return none{}, true
	}, nil))
}

// awaitKeysAhead keeps a lookup from asking again for keys that its request is fetching. One such fetch
// waits for another only if that is for a zone above its own, so the waits form no cycle.
func awaitKeysAhead(l *lookup, zone dnswire.Name) {
	fetch := l
	for fetch != nil && fetch.purpose != forKeysAhead {
		fetch = fetch.parent
	}
	if fetch == nil || fetch.question.Name.Below(zone) {
		l.request.learnt.keysAheadOf(zone).wait(l.request.deadline)
	}
}
