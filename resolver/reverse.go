package resolver

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/layout"
)

const (
	// keyWait is how long a query waits for a key that is likely to be there.
	keyWait = time.Second

	// For how many seconds a server is taken to have no key, after a probe that met:
	noKeyAfterReply   = 24 * 60 * 60
	noKeyAfterSilence = 60 * 60 // from a server that answers other queries
	noKeyAfterOutage  = 10      // a failure that says nothing about the key

	reverseProbesPerSecond = 100
	reverseProbeBurst      = 500
	maxReverseAliases      = 4
)

// ReverseKeys asks a server for the keys at its own reverse name, as the resolver does at first
// contact, and returns those that are Secure and usable, best first. trace may be nil.
func (r *Resolver) ReverseKeys(ctx context.Context, server netip.AddrPort, trace *Trace) ([]*dnsenc.NSK, error) {
	g := r.current.Load()
	route := g.settings.routes[dnswire.Root]
	forwarder := route != nil && !route.Stub &&
		slices.ContainsFunc(route.To, func(f Forwarder) bool { return f.Addr == server.Addr() })
	return detach(ctx, r.goroutines, func() ([]*dnsenc.NSK, error) {
		known := probeReverse(g.newRequest(trace), transport.Endpoint{Addr: server}, forwarder, new(atomic.Bool))
		return dnsenc.Choose(known.NSKs, ""), nil
	})
}

// mayProbe admits a probe that no client waits for.
func (r *Resolver) mayProbe() bool { return r.goroutines.haveRoom() && r.probeRate.Allow() }

// knownReverseKeys returns the keys of one of a cut's servers without asking it, and renews them in
// the background if they are due.
func knownReverseKeys(l *lookup, at *cut, to transport.Endpoint) ([]*dnsenc.NSK, reverseState) {
	req, addr := l.request, to.Addr.Addr()
	cfg := &req.settings.cfg
	if cfg.Privacy.NoReverseKeys || cfg.NoValidation || to.Protocol.Encrypted() || !req.settings.privacy.usesKeys(l.question.Name, at) {
		return nil, reverseKnown
	}
	known, ok := req.learnt.reverseProbe(addr).result()
	if !ok {
		known = req.cache.store.ServerKeys(addr, req.resolver.now())
	}
	switch {
	case l.lineage.in(keySearches) && known.Left <= 0:
		return nil, reverseKnown
	case known.Left <= 0 && len(known.NSKs) > 0:
		return nil, reverseExpired
	case known.Left <= 0:
		return nil, reverseUnknown
	case len(known.NSKs) > 0 && due(known.Lifetime, known.Left) && !l.lineage.in(keySearches):
		startReverseProbe(req, req.taskBudget, at, to, req.resolver.mayProbe)
	}
	return dnsenc.Choose(known.NSKs, ""), reverseKnown
}

func startReverseProbe(req *request, b *budget, at *cut, to transport.Endpoint, admit func() bool) *task[cache.ServerKeys] {
	addr, forwarder := to.Addr.Addr(), at.forwards()
	t := setOff(req, b, &req.generation.reverseProbes, addr, admit, func(own *request, t *task[cache.ServerKeys]) cache.ServerKeys {
		return probeReverse(own, to, forwarder, &t.hasKey)
	})
	req.learnt.keepReverseProbe(addr, t)
	return t
}

// probeReverse asks a server for the NSK at its own reverse name, and returns what is known of its
// keys then. The question goes unsealed, since an old key may be the very fault. The reply is out of the server's bailiwick, so nothing but the validated key is kept.
func probeReverse(req *request, to transport.Endpoint, forwarder bool, hasKey *atomic.Bool) cache.ServerKeys {
	addr, start := to.Addr.Addr(), time.Now()
	l := req.lookup(dnswire.Question{Name: dnswire.Name(layout.ReverseName(addr)), Type: dnswire.TypeNSK}, forKey)
	found, err := followReverse(l, routed(&Route{Zone: dnswire.Root, Stub: !forwarder}), &candidate{to: to}, hasKey)
	switch servers := req.resolver.infra; {
	case err == nil:
	case errors.Is(err, os.ErrDeadlineExceeded) && servers.Facts(servers.Server(to), time.Now()).Heard.After(start):
		found.ttl = noKeyAfterSilence
	default:
		found.ttl = noKeyAfterOutage
	}
	// An unsigned reply or a silence cannot take away a key that is still within its TTL.
	known := req.cache.store.ServerKeys(addr, req.resolver.now())
	if found.keys == nil && (known.Left > 0 || req.overBudget()) {
		return known
	}
	req.cache.write(func(now time.Time) {
		req.cache.store.PutAliasedServerKeys(addr, found.targets, found.keys, found.ttl, now)
	})
	return cache.ServerKeys{NSKs: found.keys, Lifetime: found.ttl, Left: int64(found.ttl)}
}

// reverseKeys is what a server's reverse name led to.
type reverseKeys struct {
	keys    [][]byte
	targets []dnswire.Name // of the aliases on the way
	ttl     uint32
}

// followReverse follows aliases (RFC 2317) as long as each is Secure.
func followReverse(l *lookup, at *cut, server *candidate, hasKey *atomic.Bool) (found reverseKeys, err error) {
	found.ttl = seconds(l.request.settings.cfg.MaxTTL)
	var r *reply
	for q := l.question; len(found.targets) <= maxReverseAliases; {
		if r == nil || r.answer(q).Negative() {
			r, err = probeServer(l, at, server, q)
		}
		if err != nil {
			return found, err
		}
		a := r.answer(q)
		if r.kind == fault || a.Negative() || len(a.Records[0].Sigs) == 0 {
			break
		}
		hasKey.Store(true)
		beyondRepair := validate(l, a)
		if beyondRepair && !a.Reason.Bogus() {
			return found, a.Reason
		}
		if a.Status != dnswire.Secure || a.Question != q {
			break
		}
		found.ttl = max(min(found.ttl, a.TTL()), 1)
		if a.Kind == dnswire.Data {
			found.keys = bestKeys(a.Records[0].Data)
			return found, nil
		}
		q.Name = a.Target()
		found.targets = append(found.targets, q.Name)
	}
	found.ttl = noKeyAfterReply
	return found, nil
}

// probeServer puts a question that holds no client's name to one server. A lost packet gets one more try.
// One that had to be ignored gets a try over TCP before that, so that a forger cannot use them up.
func probeServer(l *lookup, at *cut, server *candidate, q dnswire.Question) (*reply, error) {
	v := newVisit(l, &serverList{lookup: l, cut: at, candidates: []*candidate{server}})
	round := v.newRound(q, probe)
	ask := func(s step) (*reply, error) {
		if err := l.request.maySend(at.Zone); err != nil {
			return nil, err
		}
		s.action, s.server = askServer, server
		if err := round.send(s); err != nil {
			return nil, err
		}
		news, _ := round.inbox.await(0)
		round.account(news)
		return news.reply, news.err
	}
	got, err := ask(step{leastWait: leastWait(round.situation(), server)})
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return got, err
	}
	server.tries, server.silences = 1, 1
	if isMismatch(err) && server.to.Protocol == transport.UDP {
		if got, err := ask(step{overTCP: true}); err == nil {
			return got, nil
		}
	}
	return ask(step{leastWait: leastWait(round.situation(), server)})
}
