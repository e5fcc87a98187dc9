package cache

import (
	"bytes"
	"hash/maphash"
	"iter"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/pace"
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
// number of answers for each name, and a number of bytes, which it borrows from the store. A read takes no lock.
type subnets struct {
	seed     maphash.Seed
	shards   []subnetShard
	perName  atomic.Int64
	borrowed *atomic.Int64
}

type subnetShard struct {
	sets recent[setKey, *scopeSet]
	_    [64]byte

	mu                    sync.Mutex // guards all below, and orders the writers of the sets
	entries, bytes, limit int
	_                     [64]byte
}

type setKey struct {
	in   partition
	name dnswire.Name
}

// A scopeSet is one name's answers, of all types.
type scopeSet struct {
	entries recent[scopeKey, scoped]
	lengths atomic.Pointer[[]int] // those of the networks that it has held, longest first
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
		s.shards[i].limit = size / len(s.shards)
	}
	return s
}

// LimitScopes sets how many answers for subnets one name may have; zero means 1,024. Past that, one
// that has not been used lately goes.
func (c *Cache) LimitScopes(perName int) {
	if perName <= 0 {
		perName = defaultScopesPerName
	}
	c.subnets.perName.Store(int64(perName))
}

// HasScopes reports whether a name has answers for subnets, fresh or stale.
func (c *Cache) HasScopes(name dnswire.Name) bool {
	_, has := c.subnets.shardOf(name).sets.peek(setKey{answers, name})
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
		set, ok := sh.sets.get(setKey{in, a.Name})
		var covering []scopeKey // they go, or an older and narrower answer would hide this one, and be prefetched again and again
		if ok {
			set.eachCovering(a.Type, asked, func(old scopeKey, _ scoped) bool {
				covering = append(covering, old)
				return true
			})
		}
		kept = a.Scope.Bits > 0 || ok && set.narrowUntil > l.Start && set.entries.len() > len(covering)
		if kept {
			if !ok {
				set = sh.newSet(setKey{in, a.Name})
			}
			sh.add(set, key, scoped{bytes.Clone(value), a.Scope.Bits, l}) // first, so that a reader finds the old or the new
		}
		for _, old := range covering {
			if old != key || !kept {
				sh.remove(set, old)
			}
		}
		if kept {
			sh.makeRoom(set, int(s.perName.Load()))
		}
	})
	return kept
}

func (sh *subnetShard) newSet(key setKey) *scopeSet {
	set := &scopeSet{bytes: scopeSetOverhead}
	set.lengths.Store(new([]int))
	sh.sets.swap(key, set)
	sh.bytes += set.bytes
	return set
}

// removeSet returns how many answers the set had.
func (sh *subnetShard) removeSet(key setKey) int {
	set, had := sh.sets.remove(key)
	if !had {
		return 0
	}
	sh.entries, sh.bytes = sh.entries-set.entries.len(), sh.bytes-set.bytes
	return set.entries.len()
}

func (sh *subnetShard) add(set *scopeSet, key scopeKey, e scoped) {
	lengths := *set.lengths.Load()
	if at, found := slices.BinarySearchFunc(lengths, key.network.Bits(), func(a, b int) int { return b - a }); !found {
		set.lengths.Store(new(slices.Insert(slices.Clone(lengths), at, key.network.Bits())))
	}
	if old, had := set.entries.swap(key, e); had {
		sh.account(set, -1, old)
	}
	sh.account(set, +1, e)
	if e.bits > 0 {
		set.narrowUntil = max(set.narrowUntil, e.lease.Start+e.lease.TTL)
	}
}

func (sh *subnetShard) remove(set *scopeSet, key scopeKey) {
	if old, had := set.entries.remove(key); had {
		sh.account(set, -1, old)
	}
}

func (sh *subnetShard) account(set *scopeSet, sign int, e scoped) {
	sh.entries, sh.bytes, set.bytes = sh.entries+sign, sh.bytes+sign*e.size(), set.bytes+sign*e.size()
}

// makeRoom brings a set that has grown, and then the shard, within their limits.
func (sh *subnetShard) makeRoom(set *scopeSet, perName int) {
	for set.entries.len() > perName || set.bytes > sh.limit/2 && set.entries.len() > 0 {
		sh.remove(set, set.entries.oldest())
	}
	for sh.bytes > sh.limit {
		sh.removeSet(sh.sets.oldest())
	}
}

// eachCovering visits the answers that a client in a subnet may have, the most specific first, for
// as long as visit says to go on.
func (set *scopeSet) eachCovering(rrtype uint16, subnet netip.Prefix, visit func(scopeKey, scoped) (goOn bool)) {
	try := func(bits int, exact bool) (goOn bool) {
		key := scopeKey{rrtype, netip.PrefixFrom(subnet.Addr(), bits).Masked(), exact}
		e, ok := set.entries.peek(key)
		return !ok || visit(key, e)
	}
	for _, bits := range *set.lengths.Load() {
		if bits == subnet.Bits() && !try(bits, true) || bits <= subnet.Bits() && !try(bits, false) {
			return
		}
	}
}

// get returns the most specific answer that is fresh, or else the one that expired last.
func (s *subnets) get(in partition, q dnswire.Question, subnet netip.Prefix, now time.Time) Hit {
	set, ok := s.shardOf(q.Name).sets.get(setKey{in, q.Name})
	if !ok {
		return Hit{}
	}
	var best scoped
	var bestKey scopeKey
	set.eachCovering(q.Type, subnet, func(key scopeKey, e scoped) bool {
		left := e.lease.Left(lease.Seconds(now))
		if best.value == nil || left > best.lease.Left(lease.Seconds(now)) {
			best, bestKey = e, key
		}
		return left <= 0
	})
	if best.value == nil {
		return Hit{}
	}
	set.entries.get(bestKey) // which counts as its use
	return best.hit(q.Name, bestKey, now)
}

// dropExpired drops the expired answers that a newer one outdates, though that cannot be kept.
func (s *subnets) dropExpired(a *dnswire.Answer, now time.Time) {
	if !hasSubnet(a) {
		return
	}
	s.within(s.shardOf(a.Name), func(sh *subnetShard) {
		set, ok := sh.sets.peek(setKey{answers, a.Name})
		if !ok {
			return
		}
		for _, rrtype := range [...]uint16{a.Type, dns.TypeCNAME} {
			set.eachCovering(rrtype, a.Scope.Subnet, func(key scopeKey, e scoped) bool {
				if e.lease.Left(lease.Seconds(now)) <= 0 {
					sh.remove(set, key)
				}
				return true
			})
		}
	})
}

// setsIn yields the sets of the names in scope, with no lock held.
func (s *subnets) setsIn(scope Scope, pacer *pace.Pacer) iter.Seq2[setKey, *scopeSet] {
	return func(yield func(setKey, *scopeSet) bool) {
		for i := range s.shards {
			for key, set := range s.shards[i].sets.all() {
				pacer.Step(pace.Heavy)
				if scope.has(key.name) && !yield(key, set) {
					return
				}
			}
		}
	}
}

func (s *subnets) flush(scope Scope) (dropped int) {
	for key := range s.setsIn(scope, new(pace.Pacer)) {
		s.within(s.shardOf(key.name), func(sh *subnetShard) { dropped += sh.removeSet(key) })
	}
	return dropped
}

// list appends answers, and the failures that are in force, until there are limit hits.
func (s *subnets) list(hits []Hit, scope Scope, failures partition, limit int, now time.Time) []Hit {
	var pacer pace.Pacer
	for owner, set := range s.setsIn(scope, &pacer) {
		for key, e := range set.entries.all() {
			pacer.Step(pace.Heavy)
			if len(hits) >= limit {
				return hits
			}
			if owner.in == answers || owner.in == failures && e.lease.Left(lease.Seconds(now)) > 0 {
				hits = append(hits, e.hit(owner.name, key, now))
			}
		}
	}
	return hits
}

func (s *subnets) count() (entries int) {
	for i := range s.shards {
		s.within(&s.shards[i], func(sh *subnetShard) { entries += sh.entries })
	}
	return entries
}
