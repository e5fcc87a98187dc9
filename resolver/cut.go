package resolver

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A cut is a zone and the servers to ask about it: a delegation's, or a route's.
type cut struct {
	cache.Delegation
	route *Route
}

func routed(route *Route) *cut { return &cut{cache.Delegation{Zone: route.Zone}, route} }

// forwards reports whether the cut's servers are resolvers.
func (c *cut) forwards() bool { return c.route != nil && !c.route.Stub }

// closestCut returns where to start for a name.
//
// Only a parent's referral makes a cut. A zone's own NS set is an answer like any other, so a child
// can neither keep a revoked delegation alive nor spoil a working one.
func closestCut(l *lookup, name dnswire.Name) *cut {
	route, top := routeFor(l, name), dnswire.Root
	if route != nil && !route.Stub {
		return routed(route)
	}
	if route != nil {
		top = route.Zone
	}
	for zone := name; zone != top; zone = zone.Parent() {
		if at := knownCut(l.request, zone); at != nil {
			return at
		}
	}
	if route != nil {
		return routed(route)
	}
	return rootCut(l)
}

// knownCut returns the delegation of a zone that the request has met or the cache has, or nil.
func knownCut(req *request, zone dnswire.Name) *cut {
	if at := req.learnt.cut(zone); at != nil {
		return at
	}
	if d := req.cache.store.Delegation(zone, req.resolver.now()); d != nil {
		return &cut{Delegation: *d}
	}
	return nil
}

// Referral returns the NS set of the closest zone cut that is known for a name. It is what a query
// without RD gets when the answer is not cached (RFC 1034 §4.3.2). Its TTL is zero.
// It is empty if name is not in wire form.
func (r *Resolver) Referral(name dnswire.Name) dnswire.RRset {
	if checkName(name) != nil {
		return dnswire.RRset{}
	}
	d, now := &r.current.Load().settings.hintedCut().Delegation, r.now()
	for zone := name; zone != ""; zone = zone.Parent() {
		if known := r.cache.Delegation(zone, now); known != nil {
			d = known
			break
		}
	}
	ns := dnswire.RRset{Name: d.Zone, Type: dns.TypeNS}
	for _, server := range d.Servers {
		ns.Data = append(ns.Data, []byte(server.Name))
	}
	return ns
}

// routeFor returns the closest route that a lookup can use for a name, or nil.
func routeFor(l *lookup, name dnswire.Name) *Route {
	s := l.request.settings
	usable := func(to []Forwarder) bool {
		return slices.ContainsFunc(to, func(f Forwarder) bool { return !slices.Contains(l.bootstrap, f.Host) })
	}
	for zone, route, ok := closest(s.routes, name); ok; zone, route, ok = closest(s.routes, zone.Parent()) {
		if usable(route.To) && !bypasses(l, route) {
			return route
		}
	}
	if fallingBack(l) && usable(s.cfg.Fallback) {
		return &Route{Zone: dnswire.Root, To: s.cfg.Fallback}
	}
	return nil
}
