package resolver

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
)

// A keySource is where a server's key was found.
type keySource uint8

const (
	noKey      keySource = iota
	cutKey               // at the delegation, or pinned for the route
	reverseKey           // at the server's reverse name
)

// keysOf returns the NSKs of a cut. A key that came in the referral is validated now, before the
// zone's servers are asked anything.
func (l *lookup) keysOf(at *cut) ([][]byte, error) {
	switch {
	case !l.seeksKeys(at):
		return nil, nil
	case at.route != nil:
		return at.route.NSKs, nil
	}
	// A key is held for its TTL, even if the latest referral left it out.
	q, now := dnswire.Question{Name: at.Zone, Type: dnswire.TypeNSK}, l.now()
	if hit := l.cache.Get(q, now); hit.Fresh() && hit.Status == dnswire.Secure && hit.Kind == dnswire.Data {
		switch {
		case l.discovery || !due(hit.Lifetime, hit.Left):
		case at.Zone == dnswire.Root:
			l.prime(nil)
		default:
			l.prefetch(q, manner{internal: true, discovery: true}, now)
		}
		return shortlist(hit.Records[0].Data), nil
	}
	if _, _, validated := l.Anchor(q.Home()); !at.Keyed || !validated {
		return nil, nil
	}
	sub := l.sub(q)
	sub.discovery = true
	return secureKeys(sub.resolve())
}

// secureKeys reads the outcome of a lookup for NSKs. A referral that promised a key has been tampered
// with unless the parent's word on it validates, and then there is no going on in clear text.
func secureKeys(hit cache.Hit, err error) ([][]byte, error) {
	switch {
	case err != nil:
		return nil, err
	case hit.Status == dnswire.Bogus:
		return nil, hit.Reason
	case hit.Status == dnswire.Secure && hit.Kind == dnswire.Data && hit.Type == dnswire.TypeNSK:
		return shortlist(hit.Records[0].Data), nil
	}
	return nil, nil
}

// equip gives a candidate the keys that are known for it: the cut's that cover its name, or else
// those of its address.
func (v *visit) equip(c *candidate, name dnswire.Name) {
	keys, source := slices.Clone(v.keysFor(name)), cutKey
	if len(keys) == 0 {
		keys, source = v.knownReverseKeys(c), reverseKey
	}
	if len(keys) > 0 {
		c.source, c.keys = source, slices.DeleteFunc(keys, c.hasRefused)
	}
}

// keysFor returns the cut's keys that cover a server's name. Patterns can be costly, and a name can
// have many addresses, so each is matched once.
func (v *visit) keysFor(name dnswire.Name) []*dnsenc.NSK {
	if len(v.keys) < 2 {
		return dnsenc.Choose(v.keys, name)
	}
	keys, ok := v.chosen[name]
	if !ok {
		if v.chosen == nil {
			v.chosen = make(map[dnswire.Name][]*dnsenc.NSK)
		}
		keys = dnsenc.Choose(v.keys, name)
		v.chosen[name] = keys
	}
	return keys
}

func (c *candidate) hasRefused(key *dnsenc.NSK) bool {
	return slices.ContainsFunc(c.refused, func(k *dnsenc.NSK) bool { return bytes.Equal(k.RDATA(), key.RDATA()) })
}

// rekey answers BADCRYPT: it fetches the NSK again, and leaves the candidate with its other keys.
// Anyone can forge that reply, so only the owner's signed word takes a key away.
func (v *visit) rekey(c *candidate, refused *dnsenc.NSK) {
	c.refused = append(c.refused, refused)
	c.keys, c.tries = slices.DeleteFunc(c.keys, c.hasRefused), c.tries-1
	switch {
	case v.discovery:
	case c.source == reverseKey:
		v.refetch(c.to.Addr.Addr(), func(t *task) { v.probeReverse(c.to, v.cut.forwards(), v.trace, t) })
		v.equip(c, c.name)
	case v.cut.route == nil:
		q := dnswire.Question{Name: v.cut.Zone, Type: dnswire.TypeNSK}
		v.refetch(v.cut.Zone, func(t *task) { v.fetchKeysAgain(q, v.trace, t) })
		if hit := v.cache.Get(q, v.now()); hit.Fresh() && hit.Status == dnswire.Secure {
			v.keys, _ = secureKeys(hit, nil)
			clear(v.chosen)
			for _, other := range v.candidates {
				if other.source == cutKey && hit.Negative() {
					other.source, other.keys = noKey, nil
				}
				v.equip(other, other.name)
			}
		}
	}
}

func (s *settings) fetchKeysAgain(q dnswire.Question, trace *Trace, t *task) {
	if q.Name == dnswire.Root {
		s.fetchRootKeys(trace, t, true)
		return
	}
	l := lookup{request: s.newRequest(trace), Question: q, manner: manner{internal: true, discovery: true}, refresh: true}
	_, _ = l.resolve() // the cache has the outcome
}

// refetch runs fetch, or joins the run under way, at most once a minute for each owner of keys.
func (l *lookup) refetch(owner any, fetch func(*task)) {
	type key struct{ owner any }
	l.tasks.start(key{owner}, func(int) bool { return l.refetches.allow(owner, l.now()) }, fetch).await(l.deadline)
}

// refetches remembers when keys were last fetched again.
type refetches struct {
	mu   sync.Mutex
	last *simplelru.LRU[any, time.Time]
}

func newRefetches() *refetches {
	last, _ := simplelru.NewLRU[any, time.Time](1024, nil) // fails only for a size below one
	return &refetches{last: last}
}

func (r *refetches) allow(owner any, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last, ok := r.last.Get(owner); ok && now.Sub(last).Abs() < time.Minute {
		return false
	}
	r.last.Add(owner, now)
	return true
}

// maxShortlist leaves room for 32 servers, each with an old key and a new one.
const maxShortlist = 64

// shortlist returns the records of an NSK set that have the highest priorities. A key is chosen again
// and again from a stranger's set, which could hold a thousand.
func shortlist(rdatas [][]byte) [][]byte {
	if len(rdatas) <= maxShortlist {
		return rdatas
	}
	const priority = 4 // its offset, after the identifier
	sorted := slices.DeleteFunc(slices.Clone(rdatas), func(rdata []byte) bool { return len(rdata) <= priority })
	slices.SortFunc(sorted, func(a, b []byte) int { return cmp.Or(cmp.Compare(b[priority], a[priority]), slices.Compare(a, b)) })
	return sorted[:min(len(sorted), maxShortlist)]
}
