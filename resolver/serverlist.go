package resolver

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
)

const maxCandidates = 64

// A serverList is the servers of one cut, as far as one visit has found them. serverkeys.go gives
// them their keys.
type serverList struct {
	lookup *lookup
	cut    *cut
	keys   keySet

	candidates []*candidate
	glueOnly   []dnswire.Name // the servers of which nothing but the glue has been used so far
	hosts      []host         // the addresses that could be looked up, in random order
	lookedUp   []dnswire.Name // the servers whose addresses have been looked up
	barred     netip.Addr     // an address that Config.DoNotQuery has ruled out, if any

	spare []*candidate // of earlier visits
}

var releasedLists = sync.Pool{New: func() any { return new(serverList) }}

// listServers starts with the addresses that are at hand. keys is the RDATA of the cut's NSKs.
func listServers(l *lookup, at *cut, keys [][]byte) *serverList {
	s := releasedLists.Get().(*serverList)
	s.lookup, s.cut, s.keys.rdatas, s.keys.choices = l, at, keys, l.request.resolver.keyChoices
	if at.route != nil {
		s.addForwarders()
		return s
	}
	// Glue nearly always serves, so what else is known of a glued name is left until it has failed.
	for _, server := range at.Servers {
		before := len(s.candidates)
		for _, addr := range server.Addrs {
			s.addDelegated(server.Name, addr, at.Sealed)
		}
		if len(s.candidates) == before {
			s.addByName(server.Name, false)
		} else {
			s.glueOnly = append(s.glueOnly, server.Name)
		}
	}
	s.borrowEarly()
	return s
}

// release gives the list and its candidates to a later visit. They are a fifth of what a miss would allocate.
func (s *serverList) release() {
	*s = serverList{
		spare: append(s.spare, s.candidates...), candidates: s.candidates[:0],
		glueOnly: s.glueOnly[:0], hosts: s.hosts[:0], keys: keySet{matched: s.keys.matched[:0]},
	}
	releasedLists.Put(s)
}

func (s *serverList) newCandidate() *candidate {
	last := len(s.spare) - 1
	if last < 0 {
		return new(candidate)
	}
	c := s.spare[last]
	s.spare = s.spare[:last]
	return c
}

func (s *serverList) addForwarders() {
	settings := s.lookup.request.settings
	for i := range s.cut.route.To {
		f := &s.cut.route.To[i]
		if f.Addr.IsValid() {
			s.add("", settings.endpoint(f, f.Addr), true)
			continue
		}
		if slices.Contains(s.lookup.bootstrap, f.Host) {
			continue
		}
		for _, rrtype := range settings.addressTypes() {
			s.addHost(host{name: f.Host, rrtype: rrtype, forwarder: f})
			for _, addr := range lastAddresses(s.lookup, s.cut, dnswire.Question{Name: f.Host, Type: rrtype}) {
				s.add("", settings.endpoint(f, addr), false)
			}
		}
	}
}

// addByName makes candidates of a server's cached addresses, and hosts of those that are not cached.
func (s *serverList) addByName(name dnswire.Name, hasGlue bool) {
	before := len(s.candidates)
	var missing []uint16
	for _, rrtype := range s.lookup.request.settings.addressTypes() {
		if !s.addCached(name, rrtype) {
			missing = append(missing, rrtype)
		}
	}
	for _, rrtype := range missing {
		s.addHost(host{name: name, rrtype: rrtype, secondOpinion: hasGlue || len(s.candidates) > before})
	}
}

// addCached reports whether the cache knows a server's addresses of one family, if only that it has none.
func (s *serverList) addCached(name dnswire.Name, rrtype uint16) bool {
	hit := s.lookup.request.cache.get(dnswire.Question{Name: name, Type: rrtype})
	if hit.Fresh() && hit.Kind == dnswire.Data {
		for _, addr := range addressesIn(hit.Records) {
			s.addDelegated(name, addr, false)
		}
	}
	return hit.Fresh()
}

// takeCached puts addresses in the place of each host for which they have reached the cache.
func (s *serverList) takeCached() {
	for _, h := range slices.Clone(s.hosts) {
		before := len(s.candidates)
		if h.forwarder != nil || !s.addCached(h.name, h.rrtype) {
			continue
		}
		s.hosts = slices.DeleteFunc(s.hosts, func(other host) bool { return other.name == h.name && other.rrtype == h.rrtype })
		if len(s.candidates) > before {
			s.demote(h.name)
		}
	}
}

// demote makes a second opinion of what else could be looked up for a name.
func (s *serverList) demote(name dnswire.Name) {
	for i := range s.hosts {
		if s.hosts[i].name == name {
			s.hosts[i].secondOpinion = true
		}
	}
}

func (s *serverList) addCachedAddresses() {
	for _, name := range s.glueOnly {
		s.addByName(name, true)
	}
	s.glueOnly = nil
}

func (s *serverList) addHost(h host) {
	h.keyed = len(s.keys.covering(h.name)) > 0
	draw := rand.Uint32()
	if tape := s.lookup.request.resolver.upstream.Tape(); tape != nil {
		draw = tape.Draw(dnswire.Question{Name: h.name, Type: h.rrtype}.String())
	}
	s.hosts = slices.Insert(s.hosts, int(draw%uint32(len(s.hosts)+1)), h)
}

// addDelegated is add for an address that a delegation led to, which could be anything.
func (s *serverList) addDelegated(name dnswire.Name, addr netip.Addr, genuine bool) {
	settings := s.lookup.request.settings
	to := transport.Endpoint{Addr: netip.AddrPortFrom(addr, settings.cfg.Port)}
	switch {
	case s.cut.Zone == dnswire.Root && settings.isHint(addr):
		s.add(name, to, true)
	case settings.barred.Allows(addr):
		s.barred = addr
	case addr.IsGlobalUnicast(), addr.IsLoopback() && settings.cfg.QueryLoopback:
		s.add(name, to, genuine)
	}
}

// add makes an address a candidate. An address that two names share has the keys of either.
func (s *serverList) add(name dnswire.Name, to transport.Endpoint, genuine bool) {
	cfg, addr := &s.lookup.request.settings.cfg, to.Addr.Addr()
	if addr.Is4() && cfg.NoIPv4 || addr.Is6() && cfg.NoIPv6 {
		return
	}
	if c := s.at(to); c != nil {
		c.genuine = c.genuine || genuine
		if c.source != cutKey && len(s.keys.covering(name)) > 0 {
			c.name = name
			s.giveKeys(c, name)
		}
	} else if len(s.candidates) < maxCandidates {
		c = s.newCandidate()
		*c = candidate{name: name, to: to, genuine: genuine}
		s.candidates = append(s.candidates, c)
		s.giveKeys(c, name)
	}
}

func (s *serverList) at(to transport.Endpoint) *candidate {
	if i := slices.IndexFunc(s.candidates, func(c *candidate) bool { return c.to == to }); i >= 0 {
		return s.candidates[i]
	}
	return nil
}

// rank estimates how long each candidate would take over a question about a domain. If a candidate's first key has
// been failing, the next takes its place.
func (s *serverList) rank(domain dnswire.Name, q dnswire.Question) {
	resolver := s.lookup.request.resolver
	known, tape, now := resolver.infra, resolver.upstream.Tape(), time.Now()
	for _, c := range s.candidates {
		if !c.available() {
			continue
		}
		about := infra.Subject{To: c.to, Zone: domain, Type: q.Type}
		if len(c.keys) > 0 {
			about.Key = c.keys[0]
		}
		if len(c.keys) > 1 && known.Failing(about, now) {
			c.keys = append(c.keys[1:], about.Key)
			about.Key = c.keys[0]
		}
		c.Estimate = known.Estimate(about, now)
		if tape != nil {
			c.Rank = tape.Rank(q, c.to, c.Rank)
		}
	}
}

// countAsTried puts the other addresses of a candidate's server behind the untried, since they will
// likely say the same.
func (s *serverList) countAsTried(c *candidate) {
	for _, twin := range s.candidates {
		if twin.name == c.name && c.name != "" {
			twin.tries = max(twin.tries, 1)
		}
	}
}

func (s *serverList) dropSecondOpinions() {
	s.glueOnly, s.hosts = nil, slices.DeleteFunc(s.hosts, func(h host) bool { return h.secondOpinion })
}

func (s *serverList) hasUntriedWithoutKey() bool {
	return slices.ContainsFunc(s.candidates, func(c *candidate) bool { return !c.keyed() && c.untried() })
}
