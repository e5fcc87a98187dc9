package resolver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// hintsTTL is for how many seconds the hints serve after priming has failed.
const hintsTTL = 30

// rootCut returns the root's servers, priming first if that is due (RFC 9609).
func (l *lookup) rootCut() *cut {
	d := l.cache.Delegation(dnswire.Root, l.now())
	if d == nil && !l.discovery {
		wait := keyWait
		if l.isStrict(dnswire.Root, dnswire.Root) {
			wait = l.cfg.Limits.Time
		}
		l.awaitKey(l.prime(l.trace), wait)
		d = l.cache.Delegation(dnswire.Root, l.now())
	}
	if d == nil {
		return l.hintedCut()
	}
	return &cut{Delegation: *d}
}

func (s *settings) hintedCut() *cut {
	return &cut{Delegation: cache.Delegation{Zone: dnswire.Root, Servers: s.cfg.RootHints}}
}

func (s *settings) isHint(addr netip.Addr) bool {
	return slices.ContainsFunc(s.cfg.RootHints, func(hint cache.NameServer) bool { return slices.Contains(hint.Addrs, addr) })
}

// prime asks for the root's servers and, beside them, for its key. The two expire together.
func (s *settings) prime(trace *Trace) *task {
	type priming struct{ key bool }
	return s.tasks.start(priming{}, nil, func(t *task) {
		var keys *task
		if s.policy(dnswire.Root) != Off && s.floor(dnswire.Root) != "" {
			keys = s.tasks.start(priming{key: true}, nil, func(*task) { s.fetchRootKeys(trace, t, false) })
		}
		d, ttl := s.fetchRootServers(trace)
		if keys != nil {
			<-keys.done
		}
		s.store(func(now time.Time) {
			if key := s.cache.Get(dnswire.Question{Name: dnswire.Root, Type: dnswire.TypeNSK}, now); key.Fresh() && key.Kind == dnswire.Data {
				ttl = min(ttl, uint32(key.Left))
			}
			s.cache.PutDelegation(&d, ttl, now)
		})
	})
}

// fetchRootServers falls back to the hints if priming fails, doesn't validate, or gives no address.
func (s *settings) fetchRootServers(trace *Trace) (cache.Delegation, uint32) {
	l := lookup{request: s.newRequest(trace), manner: manner{internal: true, discovery: true}, refresh: true}
	l.Question = dnswire.Question{Name: dnswire.Root, Type: dns.TypeNS}
	l.fetchAlongside(dnswire.Root)
	l.cutShort.Store(true) // a client that asks the same gets a try of its own
	if hit, err := l.resolve(); err == nil && hit.Status != dnswire.Bogus && hit.Kind == dnswire.Data && !l.reply.weak {
		d, ttl := delegation(hit.Records[0], l.reply.Additional)
		if !slices.ContainsFunc(d.Servers, func(server cache.NameServer) bool { return len(server.Addrs) > 0 }) {
			d = s.hintedCut().Delegation
		}
		return d, max(ttl, hintsTTL)
	}
	return s.hintedCut().Delegation, hintsTTL
}

// fetchRootKeys asks the root for the NSK at its own apex, since it has no parent to hold one. Any
// reply but a Secure key means that there is none. If the known key has been refused, the question
// goes in clear text.
func (s *settings) fetchRootKeys(trace *Trace, t *task, refused bool) {
	l := &lookup{request: s.newRequest(trace), manner: manner{internal: true, discovery: true, hasty: s.policy(dnswire.Root) != Strict}}
	l.Question = dnswire.Question{Name: dnswire.Root, Type: dnswire.TypeNSK}
	v := &visit{lookup: l, cut: l.rootCut(), aside: true}
	if !refused {
		v.keys, _ = l.keysOf(v.cut) // the root's keys are never fetched there, so it cannot fail
	}
	v.addServers()
	v.glued, v.hosts = nil, nil
	r, err := v.ask(l.Question)
	if err != nil || r.lame != "" {
		return
	}
	a := r.answer(l.Question)
	if a.Kind != dnswire.Data && !refused {
		return
	}
	t.promising.Store(true)
	if l.hasty = false; !l.validate(a) && a.Status == dnswire.Secure {
		l.remember(a, l.lifetime(a))
	}
}
