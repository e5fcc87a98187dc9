package resolver

import (
	"context"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A ServerQuery asks who is responsible for an answer.
type ServerQuery struct {
	dnswire.Question      // one that has just been answered; no alias is followed
	Addresses        bool // find the addresses of servers that have no glue
	Wait             bool // ask for what is not cached, instead of returning ErrNotCached
}

// NameServers returns the servers of the zone that holds an answer, and of each zone between that and
// its top-level domain. Where the parent's referral is not known, as behind a forwarder, the zone's
// own NS records stand in. After any error but [ErrNotCached], it returns those that it could find.
// It serves rules that judge a name by its servers, such as those of response policy zones.
func (r *Resolver) NameServers(ctx context.Context, q ServerQuery) ([]cache.NameServer, error) {
	if err := checkName(q.Name); err != nil {
		return nil, err
	}
	g := r.current.Load()
	if !q.Wait {
		return nameServers(g, q)
	}
	return detach(ctx, r.goroutines, func() ([]cache.NameServer, error) { return nameServers(g, q) })
}

func nameServers(g *generation, q ServerQuery) ([]cache.NameServer, error) {
	search := serverSearch{cache: g.cache, ask: g.cached}
	if q.Wait {
		req := g.newRequest(nil) // one budget for all
		search.ask = func(q Query) (Response, error) { return req.lookup(q.Question, clientPurpose(q)).chase(q.CD, nil) }
	}
	var servers []cache.NameServer
	for zone := search.zoneOf(q.Question); zone.Labels() > 1 && !search.missed; {
		d := search.delegation(zone)
		servers, zone = append(servers, d.Servers...), d.Parent
	}
	if q.Addresses {
		for i := range servers {
			search.addAddresses(&servers[i])
		}
	}
	if search.missed {
		return nil, ErrNotCached
	}
	return servers, search.failure
}

// A serverSearch is one call of [Resolver.NameServers].
type serverSearch struct {
	cache   *cacheView
	ask     func(Query) (Response, error)
	missed  bool // something is not cached
	failure error
}

// zoneOf returns a name at or below the apex of the zone that answers a question.
func (s *serverSearch) zoneOf(q dnswire.Question) dnswire.Name {
	if _, route, ok := closest(s.cache.settings.routes, q.Home()); ok && !route.Stub {
		return q.Home()
	}
	now := s.cache.now()
	hit := s.cache.settings.answerLocally(q)
	if hit.Answer == nil {
		known, _ := s.cache.recall(q, noSubnet, forCheckingClient, now)
		hit = known.Hit
	}
	if hit.Answer != nil && hit.Zone == dnswire.Root { // perhaps a fallback forwarder's word
		return q.Home()
	}
	for zone := q.Home(); zone != ""; zone = zone.Parent() {
		if hit.Answer != nil && hit.Zone == zone || s.cache.store.Delegation(zone, now) != nil && (hit.Answer == nil || zone.Below(hit.Zone)) {
			return zone
		}
	}
	return q.Home()
}

// find takes Bogus data too, since a zone must not be able to hide its servers by breaking signatures.
func (s *serverSearch) find(name dnswire.Name, rrtype uint16) []dnswire.RRset {
	response, err := s.ask(Query{Question: dnswire.Question{Name: name, Type: rrtype}, CD: true})
	if errors.Is(err, ErrNotCached) {
		s.missed = true
	} else if err != nil {
		s.failure = err
	}
	return response.Answer
}

// delegation has no servers if the name is not a zone's apex. Its Parent is where to look next.
func (s *serverSearch) delegation(name dnswire.Name) cache.Delegation {
	if d := s.cache.store.Delegation(name, s.cache.now()); d != nil {
		return *d
	}
	ns, _ := dnswire.Find(s.find(name, dns.TypeNS), name, dns.TypeNS)
	if d := s.cache.store.Delegation(name, s.cache.now()); d != nil { // asking has brought the referral back
		return *d
	}
	d, _ := delegation(ns, nil)
	d.Parent = name.Parent()
	return d
}

func (s *serverSearch) addAddresses(server *cache.NameServer) {
	hasGlue := len(server.Addrs) > 0
	server.Addrs = slices.Clip(server.Addrs)
	for _, rrtype := range addressTypes {
		var sets []dnswire.RRset
		if !hasGlue {
			sets = s.find(server.Name, rrtype)
		} else if hit := s.cache.get(dnswire.Question{Name: server.Name, Type: rrtype}); hit.Fresh() {
			sets = hit.Records
		}
		server.Addrs = append(server.Addrs, addressesIn(sets)...)
	}
	if !hasGlue {
		s.addHomeGlue(server)
	}
}

// addHomeGlue adds the glue that a server has in the delegation of its own zone, since it may be asked there.
func (s *serverSearch) addHomeGlue(server *cache.NameServer) {
	for zone := server.Name; zone.Below(dnswire.Root); zone = zone.Parent() {
		home := s.cache.store.Delegation(zone, s.cache.now())
		if home == nil {
			continue
		}
		for _, addr := range (&cut{Delegation: *home}).glueFor(server.Name) {
			if !slices.Contains(server.Addrs, addr) {
				server.Addrs = append(server.Addrs, addr)
			}
		}
		return
	}
}
