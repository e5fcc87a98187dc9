package cache

import (
	"bytes"
	"hash/maphash"
	"math"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/lease"
)

const (
	defaultScopesPerName = 1024
	maxSubnetShards      = 16

	// The bytes of Go structures around one name's answers, and around each of those.
	scopeSetOverhead, scopedOverhead = 1024, 320
)

// subnets holds the answers that are for some networks only (RFC 7871 §7.3). It has two bounds, so
// that clients' subnets can crowd out neither other names nor the answers that are for everyone: a
// number of answers for each name, and a number of bytes, which it borrows from the store.
type subnets struct {
	seed     maphash.Seed
	shards   []subnetShard
	perName  atomic.Int64
	borrowed *atomic.Int64
}

type subnetShard struct {
	mu           sync.Mutex // guards all below, and the sets
	sets         *simplelru.LRU[setKey, *scopeSet]
	bytes, limit int
}

type setKey struct {
	in   partition
	name dnswire.Name
}

// A scopeSet is one name's answers, of all types.
type scopeSet struct {
	entries *simplelru.LRU[scopeKey, scoped]
	lengths []int // those of the networks that it has held, longest first
	bytes   int
	// narrowUntil is when the last answer for less than a whole family of addresses expires.
	narrowUntil uint32
}

type scopeKey struct {
	rrtype  uint16
	network netip.Prefix
	exact   bool // the answer is for queries with this very subnet, and not for those within it
}

type scoped struct {
	value []byte // never changed
	bits  int    // the scope's, as the server gave them
	lease lease.Lease
}

func (e scoped) size() int { return scopedOverhead + len(e.value) }

func (e scoped) hit(name dnswire.Name, key scopeKey, now time.Time) Hit {
	d, left := decoder{rest: bytes.Clone(e.value)}, e.lease.Left(lease.Seconds(now))
	a := d.answer(dnswire.Question{Name: name, Type: key.rrtype}, uint32(max(left, 0)))
	a.Scope = &dnswire.Scope{Subnet: key.network, Bits: e.bits}
	return Hit{a, e.lease.TTL, left}
}

func hasSubnet(a *dnswire.Answer) bool { return a.Scope != nil && a.Scope.Subnet.Bits() > 0 }

func newSubnets(size int, borrowed *atomic.Int64) *subnets {
	const leastShard = 4 << 20 // room for a few names with all their scopes
	s := &subnets{seed: maphash.MakeSeed(), shards: make([]subnetShard, min(max(size/leastShard, 1), maxSubnetShards)), borrowed: borrowed}
	s.perName.Store(defaultScopesPerName)
	for i := range s.shards {
		sh := &s.shards[i]
		sh.limit = size / len(s.shards)
		sh.sets, _ = simplelru.NewLRU(math.MaxInt, func(_ setKey, set *scopeSet) { sh.bytes -= set.bytes })
	}
	return s
}

// LimitScopes sets how many answers for subnets one name may have; zero means 1,024. Past that, the
// one that was used longest ago goes.
func (c *Cache) LimitScopes(perName int) {
	if perName <= 0 {
		perName = defaultScopesPerName
	}
	c.subnets.perName.Store(int64(perName))
}

// HasScopes reports whether a name has answers for subnets, fresh or stale.
func (c *Cache) HasScopes(name dnswire.Name) (has bool) {
	c.subnets.within(c.subnets.shardOf(name), func(sh *subnetShard) { has = sh.sets.Contains(setKey{answers, name}) })
	return has
}

func (s *subnets) shardOf(name dnswire.Name) *subnetShard {
	return &s.shards[maphash.String(s.seed, string(name))%uint64(len(s.shards))]
}

// within calls use with the shard locked, and settles with the store for what that adds or drops.
func (s *subnets) within(sh *subnetShard, use func(*subnetShard)) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	before := sh.bytes
	use(sh)
	if sh.bytes != before {
		s.borrowed.Add(int64(sh.bytes - before))
	}
}

// put keeps an answer that was fetched for a subnet, unless it is for everyone.
//
// A scope of zero says so. But where the name has narrower answers, it more likely means that the
// server cannot place addresses of this family, so it is believed for that family alone.
func (s *subnets) put(in partition, a *dnswire.Answer, value []byte, l lease.Lease) (kept bool) {
	asked := a.Scope.Subnet.Masked()
	key := scopeKey{a.Type, netip.PrefixFrom(asked.Addr(), min(a.Scope.Bits, asked.Bits())).Masked(), a.Scope.Bits > asked.Bits()}
	s.within(s.shardOf(a.Name), func(sh *subnetShard) {
		set, ok := sh.sets.Get(setKey{in, a.Name})
		if ok { // or else an older and narrower answer would hide this one, and be prefetched again and again
			set.eachCovering(a.Type, asked, func(old scopeKey, _ scoped) bool { return set.entries.Remove(old) })
		}
		kept = a.Scope.Bits > 0 || ok && set.narrowUntil > l.Start && set.entries.Len() > 0
		if !kept {
			return
		}
		if !ok {
			set = sh.newSet(setKey{in, a.Name})
		}
		set.add(key, scoped{bytes.Clone(value), a.Scope.Bits, l})
		sh.bytes += scopedOverhead + len(value)
		for set.entries.Len() > int(s.perName.Load()) || set.bytes > sh.limit/2 && set.entries.Len() > 0 {
			set.entries.RemoveOldest()
		}
		for sh.bytes > sh.limit {
			sh.sets.RemoveOldest()
		}
	})
	return kept
}

func (sh *subnetShard) newSet(key setKey) *scopeSet {
	set := &scopeSet{bytes: scopeSetOverhead}
	set.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ scopeKey, e scoped) {
		set.bytes, sh.bytes = set.bytes-e.size(), sh.bytes-e.size()
	})
	sh.sets.Add(key, set)
	sh.bytes += set.bytes
	return set
}

// add takes a key that the set does not have.
func (set *scopeSet) add(key scopeKey, e scoped) {
	set.entries.Add(key, e)
	set.bytes += e.size()
	if at, found := slices.BinarySearchFunc(set.lengths, key.network.Bits(), func(a, b int) int { return b - a }); !found {
		set.lengths = slices.Insert(set.lengths, at, key.network.Bits())
	}
	if e.bits > 0 {
		set.narrowUntil = max(set.narrowUntil, e.lease.Start+e.lease.TTL)
	}
}

// eachCovering visits the answers that a client in a subnet may have, the most specific first, for
// as long as visit says to go on.
func (set *scopeSet) eachCovering(rrtype uint16, subnet netip.Prefix, visit func(scopeKey, scoped) (goOn bool)) {
	try := func(bits int, exact bool) (goOn bool) {
		key := scopeKey{rrtype, netip.PrefixFrom(subnet.Addr(), bits).Masked(), exact}
		e, ok := set.entries.Peek(key)
		return !ok || visit(key, e)
	}
	for _, bits := range set.lengths {
		if bits == subnet.Bits() && !try(bits, true) || bits <= subnet.Bits() && !try(bits, false) {
			return
		}
	}
}

// get returns the most specific answer that is fresh, or else the one that expired last.
func (s *subnets) get(in partition, q dnswire.Question, subnet netip.Prefix, now time.Time) Hit {
	var best scoped
	var bestKey scopeKey
	s.within(s.shardOf(q.Name), func(sh *subnetShard) {
		set, ok := sh.sets.Get(setKey{in, q.Name})
		if !ok {
			return
		}
		set.eachCovering(q.Type, subnet, func(key scopeKey, e scoped) bool {
			left := e.lease.Left(lease.Seconds(now))
			if best.value == nil || left > best.lease.Left(lease.Seconds(now)) {
				best, bestKey = e, key
			}
			return left <= 0
		})
		set.entries.Get(bestKey) // which counts as its use
	})
	if best.value == nil {
		return Hit{}
	}
	return best.hit(q.Name, bestKey, now)
}

// dropExpired drops the expired answers that a newer one outdates, though that cannot be kept.
func (s *subnets) dropExpired(a *dnswire.Answer, now time.Time) {
	if !hasSubnet(a) {
		return
	}
	s.within(s.shardOf(a.Name), func(sh *subnetShard) {
		set, ok := sh.sets.Peek(setKey{answers, a.Name})
		if !ok {
			return
		}
		for _, rrtype := range [...]uint16{a.Type, dns.TypeCNAME} {
			set.eachCovering(rrtype, a.Scope.Subnet, func(key scopeKey, e scoped) bool {
				return e.lease.Left(lease.Seconds(now)) > 0 || set.entries.Remove(key)
			})
		}
	})
}

// eachSet visits the sets of the names in scope, with their shard locked.
func (s *subnets) eachSet(scope Scope, visit func(*subnetShard, setKey, *scopeSet)) {
	for i := range s.shards {
		s.within(&s.shards[i], func(sh *subnetShard) {
			for _, key := range sh.sets.Keys() {
				if set, _ := sh.sets.Peek(key); scope.has(key.name) {
					visit(sh, key, set)
				}
			}
		})
	}
}

func (s *subnets) flush(scope Scope) (dropped int) {
	s.eachSet(scope, func(sh *subnetShard, key setKey, set *scopeSet) {
		dropped += set.entries.Len()
		sh.sets.Remove(key)
	})
	return dropped
}

// list appends answers, and the failures that are in force, until there are limit hits.
func (s *subnets) list(hits []Hit, scope Scope, failures partition, limit int, now time.Time) []Hit {
	s.eachSet(scope, func(_ *subnetShard, owner setKey, set *scopeSet) {
		for _, key := range set.entries.Keys() {
			e, _ := set.entries.Peek(key)
			if len(hits) < limit && (owner.in == answers || owner.in == failures && e.lease.Left(lease.Seconds(now)) > 0) {
				hits = append(hits, e.hit(owner.name, key, now))
			}
		}
	})
	return hits
}

func (s *subnets) usage() (entries, bytes int) {
	s.eachSet(Scope{dnswire.Root, true}, func(_ *subnetShard, _ setKey, set *scopeSet) {
		entries, bytes = entries+set.entries.Len(), bytes+set.bytes
	})
	return entries, bytes
}
