package ratelimit

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// A Tally counts each owner's work in flight against a limit. It takes a lock only for an owner that
// has had none lately, and then one of many. The zero value is ready for use.
type Tally[Owner comparable] struct {
	buckets [512]bucket[Owner]
}

// A bucket lists owners. Those without work go when another comes.
type bucket[Owner comparable] struct {
	mu    sync.Mutex // orders the changes to the list
	first atomic.Pointer[account[Owner]]
}

type account[Owner comparable] struct {
	owner Owner
	count atomic.Int64 // or closed
	next  atomic.Pointer[account[Owner]]
}

const closed = -1

var tallySeed = maphash.MakeSeed()

func (t *Tally[Owner]) bucketOf(owner Owner) *bucket[Owner] {
	return &t.buckets[maphash.Comparable(tallySeed, owner)%uint64(len(t.buckets))]
}

func (b *bucket[Owner]) find(owner Owner) *account[Owner] {
	a := b.first.Load()
	for a != nil && a.owner != owner {
		a = a.next.Load()
	}
	return a
}

func (b *bucket[Owner]) open(owner Owner) *account[Owner] {
	b.mu.Lock()
	defer b.mu.Unlock()
	if a := b.find(owner); a != nil {
		return a
	}
	link := &b.first
	for a := link.Load(); a != nil; a = link.Load() {
		if a.count.CompareAndSwap(0, closed) {
			link.Store(a.next.Load())
		} else {
			link = &a.next
		}
	}
	a := &account[Owner]{owner: owner}
	link.Store(a)
	return a
}

// Enter counts one more piece of work, unless its owner has reached limit.
func (t *Tally[Owner]) Enter(owner Owner, limit int) bool {
	b := t.bucketOf(owner)
	for a := b.find(owner); ; a = b.open(owner) {
		if a == nil {
			continue
		}
		if before := raise(&a.count, limit); before != closed {
			return before < limit
		}
	}
}

// raise adds one to a count that is below limit and not closed, and returns what it was.
func raise(count *atomic.Int64, limit int) (before int) {
	for {
		n := count.Load()
		if n == closed || n >= int64(limit) || count.CompareAndSwap(n, n+1) {
			return int(n)
		}
	}
}

// Leave undoes a successful Enter.
func (t *Tally[Owner]) Leave(owner Owner) { t.bucketOf(owner).find(owner).count.Add(-1) }

// Count returns the work of one owner.
func (t *Tally[Owner]) Count(owner Owner) int {
	if a := t.bucketOf(owner).find(owner); a != nil {
		return int(max(a.count.Load(), 0))
	}
	return 0
}

// A Pool is a [Tally] for owners that have so many places between them. The zero value is ready for use.
type Pool[Owner comparable] struct {
	owners Tally[Owner]
	_      [64]byte // every core writes total, which must not slow the reading of its neighbours
	total  atomic.Int64
	_      [64]byte
}

// Enter takes a place, unless none is free or the owner has its [Share] of them. Calls at the same
// moment do not lessen one another's shares, but never pass limit or places.
func (p *Pool[Owner]) Enter(owner Owner, limit, places int) bool {
	if !p.owners.Enter(owner, Share(limit, places-p.Total())) {
		return false
	}
	if raise(&p.total, places) >= places {
		p.owners.Leave(owner)
		return false
	}
	return true
}

// Leave undoes a successful Enter.
func (p *Pool[Owner]) Leave(owner Owner) {
	p.total.Add(-1)
	p.owners.Leave(owner)
}

// Total returns the work of all owners.
func (p *Pool[Owner]) Total() int { return int(p.total.Load()) }

// leastShare is enough for one household's page, or for the work that is admitted already to finish.
const leastShare = 16

// Share returns an owner's limit while a pool has so many places free. No owner may hold more than
// it leaves to others, so n greedy ones settle at 1/(n+1) of the pool each, and as much stays free.
func Share(limit, free int) int { return min(limit, max(free, leastShare)) }
