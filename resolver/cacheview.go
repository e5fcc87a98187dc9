package resolver

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// A cacheView is the cache as one generation may use it: under its settings, and for writing only
// until the next one begins. It sends nothing. recall.go, deduce.go and stale.go read through it, and
// remember.go and failure.go write.
type cacheView struct {
	store    *cache.Cache // to be changed only within write
	settings *settings
	now      func() time.Time

	writers sharded.Set[sync.RWMutex] // any one is held for reading during each write
	retired atomic.Bool
}

func (c *cacheView) get(q dnswire.Question) cache.Hit { return c.store.Get(q, c.now()) }

// write lets put add to the store, unless the view has been retired. That comes wholly before it or
// wholly after.
func (c *cacheView) write(put func(now time.Time)) {
	now, mu := c.now(), c.writers.Any()
	mu.RLock()
	defer mu.RUnlock()
	if c.inForce() {
		put(now)
	}
}

func (c *cacheView) inForce() bool { return !c.retired.Load() }

// retire returns when the writes under way are over.
func (c *cacheView) retire() {
	for mu := range c.writers.All() {
		mu.Lock()
		defer mu.Unlock()
	}
	c.retired.Store(true)
}

// newHit presents an answer that was made just now as a hit.
func newHit(a *dnswire.Answer, ttl uint32) cache.Hit {
	a.SetTTL(ttl)
	return cache.Hit{Answer: a, Lifetime: ttl, Left: int64(ttl)}
}
