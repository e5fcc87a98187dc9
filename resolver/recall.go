package resolver

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A recalled answer is one that was known without asking anyone.
type recalled struct {
	cache.Hit
	due bool // it is a cached one, and near enough to its end to be prefetched
}

// recall returns an answer, which may still be Unchecked, or a failure, or neither.
func (c *cacheView) recall(q dnswire.Question, subnet netip.Prefix, p purpose, now time.Time) (recalled, error) {
	hit := c.store.GetFor(q, subnet, now)
	if hit.Fresh() && q.Type == dns.TypeDS && hit.Negative() && p.in(clients) {
		if _, ok := soaOf(hit.Answer); !ok {
			hit = cache.Hit{} // a referral's proof is enough for the validator, but not for a client
		}
	}
	if !hit.Fresh() || hit.Status == dnswire.Unchecked {
		if failure := c.recallFailure(q, subnet, p, now); failure != nil && failure.Status == dnswire.Bogus {
			return recalled{Hit: cache.Hit{Answer: failure}}, nil
		} else if failure != nil {
			return recalled{}, failure.Reason
		}
	}
	if !hit.Fresh() && followsCNAME(q.Type) {
		if alias := c.store.GetFor(dnswire.Question{Name: q.Name, Type: dns.TypeCNAME}, subnet, now); alias.Fresh() && alias.Kind == dnswire.Alias {
			hit = alias
		}
	}
	if hit.Fresh() {
		return recalled{hit, due(hit.Lifetime, hit.Left)}, nil
	}
	if q.Type == dns.TypeANY {
		if all := c.recallAny(q, subnet, now); all.Fresh() {
			return recalled{Hit: all}, nil
		}
	}
	return recalled{Hit: c.deduce(q, p, now)}, nil
}

// knownTypes lists the types that an answer to ANY may hold.
var knownTypes = sync.OnceValue(func() []uint16 {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(dns.TypeToString)), func(t uint16) bool {
		return !isDataType(t) || t == dns.TypeRRSIG || t == dns.TypeDS
	})
})

// recallAny gathers the RRsets that are cached for a name (RFC 8482 §4.1).
func (c *cacheView) recallAny(q dnswire.Question, subnet netip.Prefix, now time.Time) cache.Hit {
	all := &dnswire.Answer{Question: q, Status: dnswire.Secure}
	for _, rrtype := range knownTypes() {
		hit := c.store.GetFor(dnswire.Question{Name: q.Name, Type: rrtype}, subnet, now)
		if hit.Fresh() && hit.Kind == dnswire.Data && hit.Status >= dnswire.Insecure {
			all.Records, all.Authority = append(all.Records, hit.Records...), union(all.Authority, hit.Authority)
			all.Status, all.Zone = min(all.Status, hit.Status), hit.Zone
			if hit.Scope != nil {
				all.Scope = &dnswire.Scope{Subnet: subnet, Bits: wholeSubnet}
			}
		}
	}
	// What is cached for a name changes with other questions, so this answer is not for reuse.
	return cache.Hit{Answer: all, Lifetime: 10 * all.TTL(), Left: int64(all.TTL())}
}
