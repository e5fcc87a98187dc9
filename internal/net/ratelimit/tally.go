package ratelimit

import "sync"

// A Tally counts each owner's work in flight against a limit. It holds only the owners that have
// some. The zero value is ready for use.
type Tally[Owner comparable] struct {
	mu     sync.Mutex
	counts map[Owner]int
	total  int
}

// Enter counts one more piece of work, unless its owner has reached limit.
func (t *Tally[Owner]) Enter(owner Owner, limit int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.enter(owner, limit)
}

// EnterPool is Enter for owners that have so many places between them, of which each may hold its [Share].
func (t *Tally[Owner]) EnterPool(owner Owner, limit, places int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.total < places && t.enter(owner, Share(limit, places-t.total))
}

func (t *Tally[Owner]) enter(owner Owner, limit int) bool {
	if t.counts[owner] >= limit {
		return false
	}
	if t.counts == nil {
		t.counts = make(map[Owner]int)
	}
	t.counts[owner]++
	t.total++
	return true
}

// Leave undoes a successful Enter.
func (t *Tally[Owner]) Leave(owner Owner) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total--
	t.counts[owner]--
	if t.counts[owner] == 0 {
		delete(t.counts, owner)
	}
}

// Count returns the work of one owner.
func (t *Tally[Owner]) Count(owner Owner) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[owner]
}

// Total returns the work of all owners.
func (t *Tally[Owner]) Total() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.total
}

// leastShare is enough for one household's page, or for the work that is admitted already to finish.
const leastShare = 16

// Share returns an owner's limit while a pool has so many places free. No owner may hold more than
// it leaves to others, so n greedy ones settle at 1/(n+1) of the pool each, and as much stays free.
func Share(limit, free int) int { return min(limit, max(free, leastShare)) }
