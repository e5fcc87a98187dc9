package resolver

// This file lets a lookup go past a route whose servers have failed: see [Route.Fallback].

import (
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

// bypassPatience is the longest that a route's servers may be silent before a lookup goes past them.
const bypassPatience = 2 * time.Second

// A routeOutage is what is known of a route's servers as a whole. A failure at one name may be that name's
// fault, and anyone can bring it about. So it counts for other requests only if the zone's SOA fails too.
type routeOutage struct {
	down      atomic.Bool
	checkedAt atomic.Int64 // in Unix nanoseconds
	checks    tasks[none, none]
}

func (g *generation) outageOf(route *Route) *routeOutage {
	outage, _ := g.routeOutages.LoadOrStore(route, new(routeOutage))
	return outage.(*routeOutage)
}

// mayBypass reports whether a lookup could do without a route. What was promised to stay private does
// not: a name under the strict policy, or one that means nothing in the public DNS.
func mayBypass(l *lookup, route *Route) bool {
	s, name := l.request.settings, l.question.Name
	return route != nil && route.Fallback && s.privacy.policyFor(name) != Strict && (s.cfg.NoSpecialUse || !IsSpecialUse(name))
}

// bypasses reports whether a lookup is to go past a route. Once a route has failed a request, the
// lookups for keys and servers' addresses that follow don't wait for it again.
func bypasses(l *lookup, route *Route) bool {
	if !mayBypass(l, route) {
		return false
	}
	if _, failed := l.request.failedRoutes.Load(route); failed {
		return true
	}
	down := l.request.generation.outageOf(route).down.Load()
	if down {
		l.request.failedRoutes.Store(route, none{})
		checkRoute(l.request.generation, route)
	}
	return down
}

// beginBypass reports, after the servers of a cut have failed, whether the lookup is to start again without them.
// A query that this host has shed shows nothing of them.
func beginBypass(l *lookup, at *cut) bool {
	req := l.request
	if !mayBypass(l, at.route) || req.shed.Load() || req.maySend(at.Zone) != nil {
		return false
	}
	req.failedRoutes.Store(at.route, none{})
	checkRoute(req.generation, at.route)
	if req.trace != nil {
		record(l, Step{Kind: StepNote, Zone: at.Zone, Text: "the servers of its forward entry have failed, so it falls back"}, l.question)
	}
	return true
}

// hasBypassed reports whether a request has gone past a name's route. The route's servers may know the
// name otherwise, so what the request learns of it must reach no one whom they would answer.
func (req *request) hasBypassed(name dnswire.Name) bool {
	_, route, _ := closest(req.settings.routes, name)
	if route == nil || !route.Fallback {
		return false
	}
	_, failed := req.failedRoutes.Load(route)
	return failed
}

func (req *request) inheritFailedRoutes(from *request) {
	for route := range from.failedRoutes.Range {
		req.failedRoutes.Store(route, none{})
	}
}

// checkRoute finds out in the background, at a fixed rate, whether a route's servers answer at all.
func checkRoute(g *generation, route *Route) {
	r, outage := g.resolver, g.outageOf(route)
	isDue := func() bool { return !r.isTaped() && time.Since(time.Unix(0, outage.checkedAt.Load())) >= recheckEvery }
	outage.checks.join(r.goroutines, none{}, isDue, func(*task[none]) (none, bool) {
		l := g.newRequest(nil).lookup(dnswire.Question{Name: route.Zone, Type: dns.TypeSOA}, forOwnUse)
		v := newVisit(l, listServers(l, routed(route), nil))
		round := v.newRound(l.question, ordinaryQuery)
		_, err := round.ask()
		outage.checkedAt.Store(time.Now().UnixNano())
		down := err != nil && !l.request.shed.Load()
		switch was := outage.down.Swap(down); {
		case down && !was:
			r.log.Warn("a zone's forwarders fail: falling back until they answer", zap.Stringer("zone", route.Zone), zap.Error(err))
		case was && !down:
			r.log.Info("a zone's forwarders answer again", zap.Stringer("zone", route.Zone))
		}
		return none{}, true
	})
}

// deadline returns the latest time to wait for a query's reply. Where there is a way past the servers, no
// single wait may use up the time for it.
func (r *round) deadline() time.Time {
	if !mayBypass(r.lookup, r.cut.route) {
		return r.lookup.request.deadline
	}
	return earlier(r.lookup.request.deadline, time.Now().Add(r.patience-r.progress.waited))
}
