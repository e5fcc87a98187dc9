// Package sharded has the containers that keep cores from waiting for one another. A [Set] is for what
// every query changes, and an [LRU] for what every query reads.
package sharded

import (
	"hash/maphash"
	"iter"
	"math/rand/v2"
	"runtime"
)

// A Set has one T for each core, on cache lines of its own. A T is no core's alone, so it needs its own
// lock or atomics, but they are seldom contended.
type Set[T any] struct {
	shards []padded[T]
	seed   maphash.Seed
}

type padded[T any] struct {
	value T
	_     [64]byte
}

// NewSet returns one of zero values.
func NewSet[T any]() Set[T] {
	return Set[T]{make([]padded[T], runtime.GOMAXPROCS(0)), maphash.MakeSeed()}
}

// Len returns the number of shards.
func (s Set[T]) Len() int { return len(s.shards) }

// Any returns a shard at random.
func (s Set[T]) Any() *T { return &s.shards[rand.IntN(len(s.shards))].value }

// For returns the one shard that a key belongs to.
func (s Set[T]) For(key string) *T {
	return &s.shards[maphash.String(s.seed, key)%uint64(len(s.shards))].value
}

// All yields the shards, always in the same order.
func (s Set[T]) All() iter.Seq[*T] {
	return func(yield func(*T) bool) {
		for i := range s.shards {
			if !yield(&s.shards[i].value) {
				return
			}
		}
	}
}
