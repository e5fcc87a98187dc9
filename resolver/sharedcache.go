package resolver

import (
	"bytes"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A SharedCache is a second level of cache, which several resolvers fill. Its answers are not
// validated again, so it must be as trustworthy as the resolver's own memory, and be shared only by
// resolvers with the same hints and routes.
//
// trust stands for the trust anchor that governs a question. An answer is for those with the same.
//
// Its methods are called on many goroutines, and it will gain no others. [cache.AppendAnswer] and
// [cache.ParseAnswer] turn answers into bytes and back.
type SharedCache interface {
	// Get returns an answer with the seconds that it has left, or else the zero Hit. waited is how
	// long the same request has spent in Get so far. A client is waiting, so Get must give up by
	// a timeout of its own.
	Get(q dnswire.Question, trust string, waited time.Duration) cache.Hit
	// Put offers a Secure or Insecure answer. It must neither wait nor keep a.
	Put(a *dnswire.Answer, trust string, ttl uint32)
}

// A sharedCache is one lookup's use of the [SharedCache].
type sharedCache struct {
	lookup *lookup
	trust  string // as it was when the lookup began; empty if the lookup has no use for the cache
}

// sharedCacheFor leaves out the chain of trust, since a link that the resolver has come to doubt must be
// fetched anew. It leaves out NS too, which [Resolver.NameServers] asks for the sake of the parent's referral.
func sharedCacheFor(l *lookup) sharedCache {
	s, q := l.request.settings, l.question
	if s.cfg.Shared == nil || l.lineage.in(keySearches) || q.Type == dns.TypeNS || !l.purpose.in(clients) && isTrustType(q.Type) {
		return sharedCache{lookup: l}
	}
	if s.cfg.ClientSubnet.isOn() && l.request.cache.store.HasScopes(q.Name) {
		return sharedCache{lookup: l} // a scope of zero is then not for everyone
	}
	zone, ds, ok := s.anchor(q.Home())
	if !ok {
		return sharedCache{l, "none"}
	}
	trust := []byte(zone)
	for _, rdata := range slices.SortedFunc(slices.Values(ds), bytes.Compare) {
		trust = append(append(trust, byte(len(rdata))), rdata...)
	}
	return sharedCache{l, string(trust)}
}

// get takes an answer from the shared cache into the resolver's own. What the answer implies for other
// names is left out, since those may have been flushed.
func (s sharedCache) get() cache.Hit {
	if s.trust == "" {
		return cache.Hit{}
	}
	req, start := s.lookup.request, time.Now()
	hit := req.settings.cfg.Shared.Get(s.lookup.question, s.trust, time.Duration(req.sharedWait.Load()))
	req.sharedWait.Add(int64(time.Since(start)))
	if !hit.Fresh() || hit.Status < dnswire.Insecure {
		return cache.Hit{}
	}
	if _, covert := req.settings.covert.Strip(slices.Concat(hit.Records, hit.Authority)); covert > 0 {
		return cache.Hit{}
	}
	traceCache(s.lookup, hit, nil)
	req.cache.write(func(now time.Time) { req.cache.store.Put(new(filing(hit.Answer)), uint32(hit.Left), now) })
	return hit
}

// put offers a new answer to the other resolvers, unless the settings or the trust anchors have changed
// since the lookup began.
func (s sharedCache) put(hit cache.Hit) {
	req := s.lookup.request
	if s.trust != "" && hit.Status >= dnswire.Insecure && req.cache.inForce() && s == sharedCacheFor(s.lookup) {
		req.settings.cfg.Shared.Put(hit.Answer, s.trust, hit.Lifetime)
	}
}
