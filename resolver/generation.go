package resolver

import (
	"errors"
	"net/netip"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/sharded"
	"github.com/sottodns/sotto/internal/wire/cachekey"
)

// A generation lasts from one change of settings, or one flush, to the next. A request stays in the
// generation in which it began, and shares work only within it, so nothing that it learnt before
// the change can reach a client who asks after it.
type generation struct {
	resolver *Resolver
	settings *settings
	cache    *cacheView

	// The work that requests share.
	questions       sharded.Set[singleflight.Group] // by cachekey.Key
	flights         sharded.Set[flights]            // by flightKey
	prefetches      tasks[prefetchKey, none]
	reports         tasks[dnswire.Name, none]
	priming         tasks[none, primed]
	reverseProbes   tasks[netip.Addr, cache.ServerKeys]
	reverseRechecks tasks[netip.Addr, cache.ServerKeys]
	keyRefetches    tasks[dnswire.Name, cache.Hit]
	routeOutages    sync.Map // from *Route to *routeOutage
}

func newGeneration(r *Resolver, s *settings) *generation {
	return &generation{
		resolver: r, settings: s, cache: &cacheView{store: r.cache, settings: s, now: r.now, writers: sharded.NewSet[sync.RWMutex]()},
		questions: sharded.NewSet[singleflight.Group](), flights: sharded.NewSet[flights](),
	}
}

// cached answers a client from what is known, and never waits.
func (g *generation) cached(q Query) (Response, error) {
	now, p := g.resolver.now(), clientPurpose(q)
	response, err := g.settings.follow(g.settings.lenient(q), func(link dnswire.Question) (cache.Hit, error) {
		if hit := g.settings.answerLocally(link); hit.Answer != nil {
			return hit, nil
		}
		hit, err := g.cache.recall(link, q.Subnet, p, now)
		if g.settings.cfg.Prefetch && hit.due {
			prefetch(g.newRequest(nil).lookupFor(link, q.Subnet, forClient), hit.Scope)
		}
		if err != nil && !dnswire.AsError(err).Bogus() {
			if old := g.cache.staleLink(link, q.Subnet, now); old.Answer != nil && old.Status != dnswire.Unchecked {
				return old, nil
			}
		}
		if err == nil && (hit.Answer == nil || hit.Status == dnswire.Unchecked) {
			err = ErrNotCached
		}
		return hit.Hit, err
	})
	if err != nil && !errors.Is(err, ErrNotCached) {
		return g.cache.orStale(q, err)
	}
	g.resolver.countBogus(q, &response)
	return response, err
}

// answer resolves a client's question, if its zone has not had its share of the places to wait.
func (g *generation) answer(q Query) (Response, error) {
	if err := g.resolver.loops.notice(q.Name); err != nil {
		return Response{}, err
	}
	if q.Trace != nil {
		if g.resolver.isTaped() {
			defer q.Trace.settle()
		}
		return g.work(q)
	}
	shares := g.resolver.shares
	zone, err := shares.enterWait(&g.settings.cfg.Limits, func() dnswire.Name { return g.zoneToWaitFor(q.Question) })
	if err != nil {
		return g.cache.orStale(q, err)
	}
	defer shares.leaveWait(zone)
	response, err := g.join(q)
	if err != nil {
		return g.cache.orStale(q, err)
	}
	g.resolver.countBogus(q, &response)
	return response, nil
}

func (g *generation) zoneToWaitFor(q dnswire.Question) dnswire.Name {
	at := closestCut(g.newRequest(nil).lookup(dnswire.Question{}, forClient), q.Home())
	if at.forwards() { // the cuts are out of sight
		return forwardedDomain(q.Name, at.Zone)
	}
	return at.Zone
}

// join does the work once for all the clients that ask the same question at the same time.
func (g *generation) join(q Query) (Response, error) {
	key := joinKey(&q)
	response, err, _ := g.questions.For(key).Do(key, func() (any, error) { return g.work(q) })
	return response.(Response), err
}

func joinKey(q *Query) string {
	variant := cachekey.Variant{CD: q.CD, Subnet: q.Subnet}
	if q.End != nil {
		variant.Partition = q.End.Group
	}
	var buf cachekey.Buffer
	return string(cachekey.Make(&buf, 0, q.Name, q.Type, variant))
}

// work makes a request of a client's question, and remembers and logs its failure.
func (g *generation) work(q Query) (Response, error) {
	req := g.newRequest(q.Trace)
	l := req.lookupFor(q.Question, q.Subnet, clientPurpose(q))
	response, err := l.chase(g.settings.lenient(q).CD, q.End)
	req.logBogus(q, &response)
	if err != nil && req.budget.queries.Load() > 0 && !g.resolver.goroutines.stopped() {
		g.noteFailure(l, dnswire.AsError(err))
	}
	return response, err
}

func (g *generation) noteFailure(l *lookup, failure *dnswire.Error) {
	if !l.request.shed.Load() && !g.cache.hasFailed(l.question, l.subnet) {
		failed := &dnswire.Answer{Question: l.question, Reason: failure}
		if g.settings.cfg.ClientSubnet.isOn() { // another subnet's aliases may lead elsewhere
			failed.Scope = l.ownScope()
		}
		g.cache.rememberFailure(failed)
	}
	g.resolver.logFailure(l.question, failure)
}

func (r *Resolver) logFailure(q dnswire.Question, failure *dnswire.Error) {
	r.log.Info("cannot resolve", zap.Stringer("question", q), zap.Uint16("ede", failure.Code), zap.Error(failure))
	r.rootPath.suspectClock(failure)
}
