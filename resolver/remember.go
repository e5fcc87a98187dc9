package resolver

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/nsecspan"
)

// bareDenialTTL is for a denial that came with no SOA to say how long it holds (RFC 2308 §5).
const bareDenialTTL = 5

// lifetime returns the seconds for which a new answer is to be believed.
func (c *cacheView) lifetime(a *dnswire.Answer) uint32 {
	ttl, most := a.TTL(), seconds(c.settings.cfg.MaxTTL)
	if a.Negative() {
		most = min(most, seconds(c.settings.cfg.MaxNegativeTTL))
		soa, ok := soaOf(a)
		if !ok {
			return min(bareDenialTTL, most)
		}
		minimum := soa.Data[0][len(soa.Data[0])-4:]
		ttl = min(ttl, binary.BigEndian.Uint32(minimum))
	}
	if least := seconds(c.settings.cfg.MinTTL); ttl < least {
		if a.Status == dnswire.Secure {
			least = min(least, signaturesLeft(a, c.now()))
		}
		ttl = max(ttl, least)
	}
	return min(ttl, most)
}

func soaOf(a *dnswire.Answer) (dnswire.RRset, bool) {
	for _, set := range a.Authority {
		if set.Type == dns.TypeSOA {
			return set, true
		}
	}
	return dnswire.RRset{}, false
}

// signaturesLeft returns the seconds until the first of an answer's signatures expires.
func signaturesLeft(a *dnswire.Answer, now time.Time) uint32 {
	left := int32(math.MaxInt32)
	for _, sets := range [...][]dnswire.RRset{a.Records, a.Authority} {
		for _, set := range sets {
			for _, rdata := range set.Sigs {
				sig, _ := dnswire.ParseRRSIG(rdata)
				left = min(left, int32(sig.Expiration-uint32(now.Unix()))) // serial numbers (RFC 4034 §3.1.5)
			}
		}
	}
	return uint32(max(left, 0))
}

// remember caches an answer, and whatever it proves about other names.
func (c *cacheView) remember(a *dnswire.Answer, ttl uint32) cache.Hit {
	hit := newHit(a, ttl)
	c.write(func(now time.Time) { c.file(a, ttl, now) })
	return hit
}

func (c *cacheView) file(a *dnswire.Answer, ttl uint32, now time.Time) {
	filed := filing(a)
	if a.Status == dnswire.Secure && isForEveryone(a) {
		c.rememberImplied(filed, ttl, now)
	}
	// Of a referral's proof only the verdict is ever used, and that is read for every name in the zone.
	if _, hasSOA := soaOf(a); a.Type == dns.TypeDS && a.Negative() && !hasSOA && a.Status != dnswire.Unchecked {
		filed.Authority = nil
	}
	c.store.Put(&filed, ttl, now)
}

// filing returns an answer under the question that the cache is to keep it by.
func filing(a *dnswire.Answer) dnswire.Answer {
	filed := *a
	if a.Kind == dnswire.Alias && followsCNAME(a.Type) {
		filed.Type = dns.TypeCNAME // an alias holds for every type
	}
	return filed
}

// rememberImplied files what [cacheView.deduce] draws on. An online signer's proof implies nothing.
func (c *cacheView) rememberImplied(a dnswire.Answer, ttl uint32, now time.Time) {
	if nsecspan.AnyMinimal(a.Authority) {
		return
	}
	a.Scope = nil
	for i, set := range a.Authority {
		if sig, ok := unanimous(set); ok && !c.settings.cfg.NoAggressiveNSEC {
			c.store.PutProofs(sig.Signer, a.Authority[i:i+1], now)
		}
	}
	// A parent's denial of a DS says nothing of a zone that has a route or an anchor of its own.
	if a.Kind == dnswire.NXDomain && c.settings.floor(a.Name) == c.settings.floor(a.Home()) {
		a.Type = cache.Subtree
		c.store.Put(&a, ttl, now)
	}
	if len(a.Records) == 0 || a.Type == dns.TypeANY {
		return
	}
	set := a.Records[0]
	switch sig, ok := unanimous(set); {
	case !ok:
		return
	case expands(sig, set.Name):
		if set.Type == dns.TypeDNAME || c.settings.cfg.NoAggressiveNSEC {
			return
		}
		set.Name = set.Name.Suffix(int(sig.Labels)).Child("*")
	case set.Type == dns.TypeDNAME:
		a.Kind, a.Type = dnswire.Data, cache.Subtree
	default:
		return
	}
	a.Name, a.Records, a.Authority = set.Name, []dnswire.RRset{set}, nil
	c.store.Put(&a, ttl, now)
}

// unanimous returns a signature if all of a set's agree on its signer and its labels. Only one of
// them need have been valid, so only then are those two known to be true.
func unanimous(set dnswire.RRset) (first dnswire.RRSIG, ok bool) {
	for i, rdata := range set.Sigs {
		sig, _ := dnswire.ParseRRSIG(rdata)
		if i == 0 {
			first = sig
		}
		if sig.Signer != first.Signer || sig.Labels != first.Labels {
			return first, false
		}
	}
	return first, first.Signer != ""
}

// expands reports whether a signature says that its set was made from a wildcard (RFC 4035 §5.3.4).
func expands(sig dnswire.RRSIG, owner dnswire.Name) bool {
	labels := owner.Labels()
	if owner.IsWildcard() {
		labels--
	}
	return int(sig.Labels) < labels
}
