package sharded

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// An LRU is a cache of so many entries, which is read without a lock. A read only marks its entry, and
// the mark moves it to the front when its turn to go has come.
type LRU[K comparable, V any] struct {
	size    int
	seed    maphash.Seed
	buckets []atomic.Pointer[entry[K, V]] // an index of what order holds
	filled  atomic.Bool                   // spares the hash where all is well, since many of these list faults
	_       [64]byte

	mu    sync.Mutex // guards order, and orders the changes to the index
	order *simplelru.LRU[K, *entry[K, V]]
}

type entry[K comparable, V any] struct {
	key   K
	value V
	used  atomic.Bool
	next  atomic.Pointer[entry[K, V]] // stays when the entry is removed, for the readers who are at it
}

// NewLRU returns an empty cache. size must be above zero.
func NewLRU[K comparable, V any](size int) *LRU[K, V] {
	c := &LRU[K, V]{size: size, seed: maphash.MakeSeed(), buckets: make([]atomic.Pointer[entry[K, V]], 1+size/4)}
	c.order, _ = simplelru.NewLRU(size, func(key K, e *entry[K, V]) {
		link, _ := c.find(key)
		link.Store(e.next.Load())
	})
	return c
}

// find returns a key's entry, or nil, and the link that leads there.
func (c *LRU[K, V]) find(key K) (*atomic.Pointer[entry[K, V]], *entry[K, V]) {
	link := &c.buckets[maphash.Comparable(c.seed, key)%uint64(len(c.buckets))]
	for {
		e := link.Load()
		if e == nil || e.key == key {
			return link, e
		}
		link = &e.next
	}
}

// Get returns a key's value, and counts that as a use.
func (c *LRU[K, V]) Get(key K) (value V, ok bool) {
	_, e := c.find(key)
	if e == nil {
		return value, false
	}
	if !e.used.Load() {
		e.used.Store(true)
	}
	return e.value, true
}

// Peek is Get, but is no use.
func (c *LRU[K, V]) Peek(key K) (value V, ok bool) {
	if !c.filled.Load() {
		return value, false
	}
	_, e := c.find(key)
	if e == nil {
		return value, false
	}
	return e.value, true
}

// Add sets a key's value.
func (c *LRU[K, V]) Add(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.add(key, value)
}

// PeekOrNew returns a key's value, which it first sets to a new one if there is none.
func (c *LRU[K, V]) PeekOrNew(key K, create func() V) V {
	if value, ok := c.Peek(key); ok {
		return value
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e, ok := c.order.Peek(key); ok {
		return e.value
	}
	value := create()
	c.add(key, value)
	return value
}

func (c *LRU[K, V]) add(key K, value V) {
	if c.order.Len() == c.size && !c.order.Contains(key) {
		c.evict()
	}
	e := &entry[K, V]{key: key, value: value}
	link, old := c.find(key)
	if old != nil {
		e.next.Store(old.next.Load())
	}
	link.Store(e)
	c.order.Add(key, e)
	if !c.filled.Load() {
		c.filled.Store(true)
	}
}

func (c *LRU[K, V]) evict() {
	const mostSpared = 64 // so that one addition is never long
	for range mostSpared {
		key, e, _ := c.order.GetOldest()
		if !e.used.Swap(false) {
			break
		}
		c.order.Get(key)
	}
	c.order.RemoveOldest()
}

// Remove drops a key.
func (c *LRU[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.order.Remove(key)
}

// Purge drops all.
func (c *LRU[K, V]) Purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.order.Purge()
}

// Keys lists the keys, the next to go first.
func (c *LRU[K, V]) Keys() []K {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.order.Keys()
}

// Values lists the values in the same order.
func (c *LRU[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	values := make([]V, 0, c.order.Len())
	for _, e := range c.order.Values() {
		values = append(values, e.value)
	}
	return values
}
