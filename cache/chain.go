package cache

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/pace"
	"github.com/sottodns/sotto/internal/wire/lease"
)

const (
	maxLinks      = 1 << 14 // in one zone, which bounds the cost of an insertion
	chainOverhead = 256     // bytes of Go structures around one zone's records
)

// chains holds Secure NSEC and NSEC3 records in order, zone by zone, for aggressive use (RFC 8198).
// When it is full, a zone that has not been used lately goes. A read takes no lock.
type chains struct {
	limit int
	zones recent[dnswire.Name, *zoneChain]
	_     [64]byte

	mu    sync.Mutex // held to add or drop a zone; taken before any zone's lock
	bytes atomic.Int64
}

type zoneChain struct {
	mu      sync.Mutex            // orders the writers
	current atomic.Pointer[chain] // nil once the zone has been dropped
}

// A chain is one version of a zone's records. It never changes once it is current.
type chain struct {
	params       string // empty for NSEC; for NSEC3, all that decides a name's hash
	soa          *link
	links        links
	count, bytes int
}

// PutProofs adds validated NSEC or NSEC3 records, and the SOA if it is among them, to a zone's chain.
// Each is kept for its own TTL.
func (c *Cache) PutProofs(zone dnswire.Name, sets []dnswire.RRset, now time.Time) {
	sets, _ = c.covert.Strip(sets)
	cs := c.chains
	z := cs.open(zone)
	for _, set := range sets {
		// Every denial brings the same SOA, and every unsigned delegation the same proof of the apex.
		if until := lease.New(set.TTL, now); set.TTL > 0 && len(set.Data) == 1 && set.Name.Within(zone) && !z.current.Load().has(set, until) {
			cs.add(z, &link{set.Clone(), until})
		}
	}
	if cs.overflows() {
		cs.evict()
	}
}

// open returns a zone's chain, which it starts if there is none.
func (cs *chains) open(zone dnswire.Name) *zoneChain {
	if z, ok := cs.zones.get(zone); ok {
		return z
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	z, ok := cs.zones.peek(zone)
	if !ok {
		z = new(zoneChain)
		z.current.Store(&chain{bytes: chainOverhead})
		cs.bytes.Add(chainOverhead)
		cs.zones.swap(zone, z)
	}
	return z
}

func (cs *chains) add(z *zoneChain, l *link) {
	z.mu.Lock()
	defer z.mu.Unlock()
	old := z.current.Load()
	if old == nil {
		return
	}
	next := *old
	next.add(l)
	for next.count > maxLinks || next.count > 0 && next.bytes > cs.limit/2 {
		next.removeAny()
	}
	z.current.Store(&next)
	if next.bytes != old.bytes {
		cs.bytes.Add(int64(next.bytes - old.bytes))
	}
}

func (cs *chains) overflows() bool { return cs.bytes.Load() > int64(cs.limit) }

func (cs *chains) evict() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for cs.overflows() {
		cs.drop(cs.zones.oldest())
	}
}

// drop reports whether the zone had a chain. The caller holds cs.mu.
func (cs *chains) drop(zone dnswire.Name) bool {
	z, had := cs.zones.remove(zone)
	if had {
		z.mu.Lock()
		defer z.mu.Unlock()
		cs.bytes.Add(-int64(z.current.Swap(nil).bytes))
	}
	return had
}

// flush drops the chains of the zones in scope, and of those above it.
func (cs *chains) flush(scope Scope) (dropped int) {
	drop := func(zone dnswire.Name) {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		if cs.drop(zone) {
			dropped++
		}
	}
	for zone := scope.Name; zone != ""; zone = zone.Parent() {
		drop(zone)
	}
	if !scope.Tree {
		return dropped
	}
	var pacer pace.Pacer
	for zone := range cs.zones.all() {
		pacer.Step(pace.Heavy)
		if zone.Below(scope.Name) {
			drop(zone)
		}
	}
	return dropped
}

func (ch *chain) has(set dnswire.RRset, until lease.Lease) bool {
	return ch != nil && (ch.soa.is(set, until) || ch.links.preceding(set.Name).is(set, until))
}

func (ch *chain) add(l *link) {
	params := ""
	switch l.set.Type {
	case dns.TypeSOA:
		ch.soa, ch.bytes = l, ch.bytes+l.size()-ch.soa.size()
		return
	case dns.TypeNSEC3:
		nsec3, _ := dnswire.ParseNSEC3(l.set.Data[0])
		params = string(append([]byte{nsec3.Hash, byte(nsec3.Iterations >> 8), byte(nsec3.Iterations)}, nsec3.Salt...))
	case dns.TypeNSEC:
	default:
		return
	}
	if params != ch.params { // the zone has been signed anew
		*ch = chain{params: params, soa: ch.soa, bytes: chainOverhead + ch.soa.size()}
	}
	links, replaced := ch.links.with(l)
	ch.links, ch.bytes = links, ch.bytes+l.size()-replaced.size()
	if replaced == nil {
		ch.count++
	}
}

func (ch *chain) removeAny() {
	links, removed := ch.links.withoutAny()
	ch.links, ch.count, ch.bytes = links, ch.count-1, ch.bytes-removed.size()
}

// A Chain is the NSEC or NSEC3 records that the cache has for one zone, as of one moment.
type Chain struct {
	Zone  dnswire.Name
	chain *chain
	now   uint32
}

// Chain returns the chain of the closest zone at or above name that has one.
func (c *Cache) Chain(name dnswire.Name, now time.Time) (Chain, bool) {
	for zone := name; zone != ""; zone = zone.Parent() {
		if z, ok := c.chains.zones.get(zone); ok {
			if ch := z.current.Load(); ch != nil {
				return Chain{zone, ch, lease.Seconds(now)}, true
			}
		}
	}
	return Chain{}, false
}

// SOA returns the zone's SOA, if it is fresh.
func (c Chain) SOA() (dnswire.RRset, bool) { return c.chain.soa.at(c.now) }

// Preceding returns, if it is fresh, the record with the greatest owner that is not after the given
// one. Before the first owner comes the last.
func (c Chain) Preceding(owner dnswire.Name) (dnswire.RRset, bool) {
	return c.chain.links.preceding(owner).at(c.now)
}
