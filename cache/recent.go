package cache

import (
	"container/list"
	"iter"
	"sync"
	"sync/atomic"
)

// A recent is a map that knows roughly which key was used longest ago. get, peek and all need no lock, and
// for the other methods the caller holds one. The zero value is empty.
//
// A read only marks its item, and writes nothing if the mark is there. The mark sends the item to the
// back of the queue when its turn to go has come.
type recent[K comparable, V any] struct {
	items sync.Map // from K to *item[K, V]
	queue list.List
}

type item[K comparable, V any] struct {
	key     K
	value   V
	used    atomic.Bool
	inQueue *list.Element
}

func (r *recent[K, V]) len() int { return r.queue.Len() }

func (r *recent[K, V]) find(key K) *item[K, V] {
	found, _ := r.items.Load(key)
	it, _ := found.(*item[K, V])
	return it
}

// get returns a key's value, and counts that as a use.
func (r *recent[K, V]) get(key K) (value V, ok bool) {
	it := r.find(key)
	if it == nil {
		return value, false
	}
	if !it.used.Load() {
		it.used.Store(true)
	}
	return it.value, true
}

// peek is get, but is no use.
func (r *recent[K, V]) peek(key K) (value V, ok bool) {
	if it := r.find(key); it != nil {
		return it.value, true
	}
	return value, false
}

func (r *recent[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		r.items.Range(func(_, found any) bool {
			it := found.(*item[K, V])
			return yield(it.key, it.value)
		})
	}
}

// swap sets a key's value, and returns the one that it had.
func (r *recent[K, V]) swap(key K, value V) (old V, had bool) {
	it := &item[K, V]{key: key, value: value}
	it.inQueue = r.queue.PushBack(it)
	found, had := r.items.Swap(key, it)
	if had {
		replaced := found.(*item[K, V])
		r.queue.Remove(replaced.inQueue)
		old = replaced.value
	}
	return old, had
}

// remove drops a key, and returns the value that it had.
func (r *recent[K, V]) remove(key K) (old V, had bool) {
	it := r.find(key)
	if it == nil {
		return old, false
	}
	r.items.Delete(key)
	r.queue.Remove(it.inQueue)
	return it.value, true
}

// oldest returns the key that should go next, which is the latest addition only if that is alone. There must be one.
func (r *recent[K, V]) oldest() K {
	const mostSpared = 256 // so that one eviction is never long
	for range min(mostSpared, r.len()-1) {
		if !r.queue.Front().Value.(*item[K, V]).used.Swap(false) {
			break
		}
		r.queue.MoveBefore(r.queue.Front(), r.queue.Back())
	}
	return r.queue.Front().Value.(*item[K, V]).key
}
