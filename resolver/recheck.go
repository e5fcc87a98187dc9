package resolver

// This file looks again for a key after a sealed query has failed, since its owner may have replaced or
// withdrawn it. Anyone can forge a failure, so only the owner's signed word takes a key away.

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// How often one owner's keys are looked for again. After BADCRYPT there are other keys to try. After any
// other failure the server may have none, and then its zones fail until the next look.
const recheckAfterBadCrypt, recheckAfterFailure = time.Minute, 5 * time.Second

// recheckLimits are those for one kind of failure.
type recheckLimits struct {
	zones   *refetchLimit[dnswire.Name]
	servers *refetchLimit[netip.Addr]
}

func newRecheckLimits(interval time.Duration) recheckLimits {
	return recheckLimits{newRefetchLimit[dnswire.Name](interval), newRefetchLimit[netip.Addr](interval)}
}

// A recheck is one look for the keys of a server at which a sealed query has failed.
type recheck struct {
	request  *request
	limits   recheckLimits
	unheld   *dnsenc.NSK   // the key, if the failure was BADCRYPT
	patience time.Duration // how long to wait for the outcome
}

// recheckKey follows the failure of a sealed query. A server whose key proves to be gone gets its tries anew.
func (r *round) recheckKey(news arrival) {
	c, s := news.server, r.servers
	keyed := slices.DeleteFunc(slices.Clone(s.candidates), func(c *candidate) bool { return !c.keyed() })
	switch {
	case blocksRecheck(r.lookup.request, r.cut, c):
		c.source, c.keys = noKey, nil
	case !mayRecheck(r.lookup, r.cut):
	case errors.Is(news.err, os.ErrDeadlineExceeded) && r.progress.failures < 2: // most likely a lost packet
	case c.source == reverseKey:
		c.setReverseKeys(r.newRecheck(news).reverseKeys(r.cut, c.to))
	case r.cut.route == nil:
		s.setCutKeys(r.newRecheck(news).cutKeys(r.cut.Zone))
	}
	for _, c := range keyed {
		if !c.keyed() {
			c.standing = standing{asked: c.asked, awaited: c.awaited}
			r.forgetSealedFailures()
		}
	}
}

func (r *round) forgetSealedFailures() {
	r.progress = progress{failures: r.progress.failures, keyedFailures: r.progress.keyedFailures}
	if r.lookup.request.settings.privacy.isStrict(r.subject) {
		r.trouble = nil // so that the error names the policy
	}
}

var arpa = dnswire.MustName("arpa.")

// blocksRecheck reports whether a failing reverse key stands between a recheck and the reverse zone: it is the
// very key in doubt, or one that may have gone with it. Such a server is asked in clear text, since no
// client's name is at stake.
func blocksRecheck(req *request, at *cut, c *candidate) bool {
	return req.recheckOf.IsValid() && c.source == reverseKey && (c.to.Addr.Addr() == req.recheckOf || at.Zone.Within(arpa))
}

// mayRecheck keeps searches for keys from waiting in a cycle. The only one that looks again is that for a
// delegation's key, at the zones above it.
func mayRecheck(l *lookup, at *cut) bool {
	if !l.lineage.in(keySearches) {
		return true
	}
	outermost := l.parent == nil || !l.parent.lineage.in(keySearches)
	return outermost && !l.request.recheckOf.IsValid() && l.purpose == forKey && l.question.Type == dnswire.TypeNSK && l.question.Name.Below(at.Zone)
}

func (r *round) newRecheck(news arrival) recheck {
	req := r.lookup.request
	k := recheck{request: req, limits: req.resolver.failureRechecks, patience: req.settings.cfg.Limits.Time}
	switch {
	case errors.Is(news.err, dnsenc.ErrBadCrypt):
		k.limits, k.unheld = req.resolver.badCryptRechecks, news.query.Key
	case news.server.tries <= 1 && slices.ContainsFunc(r.servers.candidates, func(c *candidate) bool { return c.keyed() && c.untried() }):
		k.patience = 0 // its next failure takes up the outcome
	case errors.Is(news.err, os.ErrDeadlineExceeded), errors.Is(news.err, upstream.ErrHeld):
		k.patience = keyWait // the key's owner may be as silent
	}
	return k
}

// cutKeys asks a zone's parent for its NSKs, unless that was done lately. It returns what is known of them then.
func (k recheck) cutKeys(zone dnswire.Name) cache.Hit {
	req, q := k.request, dnswire.Question{Name: zone, Type: dnswire.TypeNSK}
	fetch := func(own *request, t *task[cache.Hit]) cache.Hit {
		defer k.limits.zones.note(zone, own)
		if zone == dnswire.Root {
			return fetchRootKeys(own, &t.hasKey, true)
		}
		found, _ := own.lookup(q, forKey).refresh() // a failure leaves the keys as they are
		return found.Hit
	}
	hit, ok := awaitKey(req, k.patience, func(b *budget) *task[cache.Hit] {
		return setOff(req, b, &req.generation.keyRefetches, zone, func() bool { return k.limits.zones.allows(zone, req) }, fetch)
	})
	if ok && hit.Answer != nil && hit.Status == dnswire.Secure {
		req.learnt.keepAnswer(hit, req.resolver.now())
		return hit
	}
	if known := req.cache.get(q); known.Fresh() {
		return known
	}
	return cache.Hit{}
}

// setCutKeys puts an answer in the place of the cut's keys, if it is Secure.
func (s *serverList) setCutKeys(hit cache.Hit) {
	if hit.Answer == nil || hit.Status != dnswire.Secure || hit.Kind == dnswire.Alias {
		return
	}
	s.keys = keySet{rdatas: secureKeys(hit), choices: s.keys.choices}
	for _, c := range s.candidates {
		if c.source == cutKey {
			c.source, c.keys = noKey, nil
		}
		s.giveKeys(c, c.name)
	}
	for i := range s.hosts {
		s.hosts[i].keyed = len(s.keys.covering(s.hosts[i].name)) > 0
	}
}

// reverseKeys looks for a server's keys, unless that was done lately. It returns what is known of them then.
//
// A server that answers BADCRYPT is asked for its new key. But one that has given up its key cannot be relied
// on to say so: it may not know the reverse zone at all, or have an old copy.
func (k recheck) reverseKeys(at *cut, to transport.Endpoint) cache.ServerKeys {
	req, addr := k.request, to.Addr.Addr()
	fetch := func(own *request, t *task[cache.ServerKeys]) cache.ServerKeys {
		defer k.limits.servers.note(addr, own)
		own.recheckOf = addr
		if k.unheld != nil {
			offered := probeReverse(own, to, at.forwards(), &t.hasKey)
			if !slices.ContainsFunc(offered.NSKs, func(rdata []byte) bool { return slices.Equal(rdata, k.unheld.RDATA()) }) {
				return offered
			}
		}
		return askReverseZone(own, addr)
	}
	var last *task[cache.ServerKeys]
	known, ok := awaitKey(req, k.patience, func(b *budget) *task[cache.ServerKeys] {
		last = setOff(req, b, &req.generation.reverseRechecks, addr, func() bool { return k.limits.servers.allows(addr, req) }, fetch)
		return last
	})
	if !ok {
		return req.cache.store.ServerKeys(addr, req.resolver.now())
	}
	req.learnt.keepReverseProbe(addr, last)
	return known
}

// askReverseZone forgets a server's keys if the zone that published them proves that they are gone, and
// returns what is known of them then. No cache is believed, since it may be as old as the keys. Keys that
// are still there get no longer a life, or else a record that was left behind would shut the server out for good.
func askReverseZone(req *request, addr netip.Addr) cache.ServerKeys {
	q := dnswire.Question{Name: dnswire.Name(layout.ReverseName(addr)), Type: dnswire.TypeNSK}
	for range 1 + maxReverseAliases {
		found, err := req.lookup(q, forKey).refresh()
		if err != nil || found.Status != dnswire.Secure || found.Kind == dnswire.Data {
			break
		}
		if found.Negative() {
			ttl := max(found.Lifetime, noKeyAfterOutage) // the proof could be an old one, replayed, so it holds no longer
			req.cache.write(func(now time.Time) { req.cache.store.PutServerKeys(addr, nil, ttl, now) })
			return cache.ServerKeys{Lifetime: ttl, Left: int64(ttl)}
		}
		q.Name = found.Target()
	}
	return req.cache.store.ServerKeys(addr, req.resolver.now())
}

// setReverseKeys puts what is known in the place of a candidate's reverse keys, unless that has expired.
func (c *candidate) setReverseKeys(known cache.ServerKeys) {
	if known.Left <= 0 {
		return
	}
	c.keys = dnsenc.Choose(known.NSKs, "")
	if len(c.keys) == 0 {
		c.source = noKey
	}
	c.keys = slices.DeleteFunc(c.keys, c.hasRefused)
}
