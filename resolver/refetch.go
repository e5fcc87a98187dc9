package resolver

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A refetchLimit lets what is cached for each owner be fetched again, ahead of its TTL, once in an interval.
type refetchLimit[Owner comparable] struct {
	interval time.Duration

	mu   sync.Mutex
	last *simplelru.LRU[Owner, time.Time]
}

func newRefetchLimit[Owner comparable](interval time.Duration) *refetchLimit[Owner] {
	last, _ := simplelru.NewLRU[Owner, time.Time](1024, nil) // fails only for a size below one
	return &refetchLimit[Owner]{interval: interval, last: last}
}

func (r *refetchLimit[Owner]) allows(owner Owner, req *request) bool {
	now := req.resolver.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	last, ok := r.last.Get(owner)
	return !ok || now.Sub(last).Abs() >= r.interval
}

// note counts a fetch that has ended, unless its outcome was lost to the budget or to a flush.
func (r *refetchLimit[Owner]) note(owner Owner, req *request) {
	if req.overBudget() || !req.cache.inForce() {
		return
	}
	now := req.resolver.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last.Add(owner, now)
}
