package resolver

import (
	"cmp"
	"slices"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// cutKeys returns the NSKs of a cut. A key that came in the referral is validated now, before the
// zone's servers are asked anything.
func cutKeys(l *lookup, at *cut) ([][]byte, error) {
	req := l.request
	if !req.settings.privacy.usesKeys(l.question.Name, at) {
		return nil, nil
	}
	if at.route != nil {
		return at.route.NSKs, nil
	}
	// A key is held for its TTL, even if the latest referral left it out.
	q := dnswire.Question{Name: at.Zone, Type: dnswire.TypeNSK}
	if hit := knownCutKeys(req, q); hit.Fresh() && secureKeys(hit) != nil {
		switch {
		case l.lineage.in(keySearches) || !due(hit.Lifetime, hit.Left):
		case at.Zone == dnswire.Root:
			startPriming(req, req.taskBudget, always)
		default:
			prefetch(req.lookup(q, forKey), nil)
		}
		return secureKeys(hit), nil
	}
	if !at.Keyed || !req.settings.validates(q.Home()) {
		return nil, nil
	}
	// A referral that promised a key has been tampered with unless the parent's word on it validates,
	// and then there is no going on in clear text.
	found, err := l.sub(q, forKey).resolve(nil)
	if err != nil {
		return nil, err
	}
	if found.Status == dnswire.Bogus {
		return nil, found.Reason
	}
	return secureKeys(found.Hit), nil
}

func knownCutKeys(req *request, q dnswire.Question) cache.Hit {
	now := req.resolver.now()
	if own := req.learnt.answer(q, now); own.Fresh() && own.Status == dnswire.Secure {
		return own
	}
	return req.cache.store.Get(q, now)
}

// secureKeys returns the keys in an answer, if it is Secure and has any.
func secureKeys(hit cache.Hit) [][]byte {
	if hit.Status != dnswire.Secure || hit.Kind != dnswire.Data || hit.Type != dnswire.TypeNSK {
		return nil
	}
	return bestKeys(hit.Records[0].Data)
}

// maxKeys leaves room for 32 servers, each with an old key and a new one.
const maxKeys = 64

// bestKeys returns the records of an NSK set that have the highest priorities. A key is chosen again
// and again from a stranger's set, which could hold a thousand.
func bestKeys(rdatas [][]byte) [][]byte {
	if len(rdatas) <= maxKeys {
		return rdatas
	}
	const priority = 4 // its offset, after the identifier
	sorted := slices.DeleteFunc(slices.Clone(rdatas), func(rdata []byte) bool { return len(rdata) <= priority })
	slices.SortFunc(sorted, func(a, b []byte) int { return cmp.Or(cmp.Compare(b[priority], a[priority]), slices.Compare(a, b)) })
	return sorted[:min(len(sorted), maxKeys)]
}
