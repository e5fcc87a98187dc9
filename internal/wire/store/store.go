// Package store keeps entries that expire, for the cache and for packed replies, within a number of bytes.
//
// A read takes no lock, and writes nothing once its entry is known to be popular. A write takes only its shard's
// lock. Neither the entries nor their index hold a pointer, so the collector has little to scan however many
// there are. An entry that has expired stays until its room is needed. Start at [New].
package store

import (
	"hash/maphash"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/sottodns/sotto/internal/sys/pace"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// A Store maps keys to entries. It is safe for concurrent use.
type Store struct {
	seed   maphash.Seed
	shards []shard
	_      [64]byte

	// Lent is the bytes of its size that are in other use, and that writes make room for.
	Lent atomic.Int64

	flushing sync.Mutex // held throughout a flush
}

// shardCount keeps writers apart, and indexes small enough to be rebuilt in a moment. But each shard has segments
// that are small or part empty, so it takes ever more bytes to earn another.
func shardCount(size int) int {
	return max(1, min(size/(256<<10), 16), min(size/(8<<20), 64), min(size/(64<<20), 4096))
}

// New returns an empty store of so many bytes. It takes memory only as it fills.
func New(size int) *Store {
	count := shardCount(size)
	s := &Store{seed: maphash.MakeSeed(), shards: make([]shard, count)}
	for i := range s.shards {
		sh := &s.shards[i]
		sh.seed, sh.limit, sh.segmentSize = s.seed, size/count, min(size/count/32, maxSegment)
		sh.view.Store(&view{index: newIndex(0)})
	}
	return s
}

// locate returns the shard for a key's hash, and its tag in the index. They come from different bits.
func (s *Store) locate(hash uint64) (*shard, tag) {
	return &s.shards[uint64(uint32(hash))*uint64(len(s.shards))>>32], tagOf(hash)
}

// Get returns the value for key, which must not be changed, or nil.
func (s *Store) Get(key cachekey.Key) (value []byte, l lease.Lease) {
	sh, t := s.locate(maphash.Bytes(s.seed, key))
	r, p := sh.find(t, key)
	if r == nil || p.view.flushes != nil && p.isFlushed(r) {
		return nil, lease.Lease{}
	}
	p.view.index.countRead(p.slot, p.word)
	return r.value(), r.lease()
}

// Put stores a copy of an entry, if it is not too large, unless keep, which may be nil, prefers the one that is there.
func (s *Store) Put(e Entry, keep func(old Entry) bool) {
	sh, t := s.locate(maphash.Bytes(s.seed, e.Key))
	sh.mu.Lock()
	defer sh.mu.Unlock()
	old, p := sh.find(t, e.Key)
	switch fits := e.size() <= min(sh.limit/2, MaxEntry); {
	case old != nil && keep != nil && !p.isFlushed(old) && keep(old.entry()):
		return
	case old != nil && fits:
		sh.replace(old, p, e, p.word.reads())
	case old != nil:
		sh.remove(old, p)
	case fits:
		sh.insert(t, e)
	}
	sh.makeRoom(sh.limit-int(s.Lent.Load())/len(s.shards), e.Lease.Start)
}

// DropExpired deletes the entry for key, if it has expired.
func (s *Store) DropExpired(key cachekey.Key, now uint32) {
	s.removeIf(key, func(_ place, l lease.Lease) bool { return l.Left(now) <= 0 })
}

// removeIf deletes the entry for key, if there is one and it is unwanted, and reports whether it did.
func (s *Store) removeIf(key cachekey.Key, unwanted func(place, lease.Lease) bool) bool {
	sh, t := s.locate(maphash.Bytes(s.seed, key))
	sh.mu.Lock()
	defer sh.mu.Unlock()
	r, p := sh.find(t, key)
	if r == nil || !unwanted(p.place(), r.lease()) {
		return false
	}
	sh.remove(r, p)
	return true
}

// All yields, with no lock held, the entry of each key that the store has throughout, and no key twice.
func (s *Store) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		var pacer pace.Pacer
		for i := range s.shards {
			sh := &s.shards[i]
			sh.mu.Lock()
			v, end := sh.view.Load(), sh.end()
			sh.mu.Unlock()
			overtaken := map[string]bool{} // the keys whose entries were moved or replaced before the scan came to them
			for at, logged := range v.log(end) {
				pacer.Step(pace.Light)
				r, p := sh.current(logged)
				if r == nil || p.isFlushed(r) {
					continue
				}
				if p.place() >= end && !overtaken[string(r.key())] {
					overtaken[string(r.key())] = true
				} else if p.place() != at {
					continue
				}
				if !yield(r.entry()) {
					return
				}
			}
		}
	}
}

// Flush deletes the unwanted entries, and returns how many it found. They are all out of sight by the time that it
// calls meanwhile, and before the long search for them, so that nothing new is learnt by way of one.
func (s *Store) Flush(unwanted func(Entry) bool, meanwhile func()) (dropped int) {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	flushes := func(r record) bool { return unwanted(r.entry()) }
	s.eachShard(func(sh *shard) { sh.publish(func(v *view) { v.flushes, v.flushEnd = flushes, sh.end() }) })
	meanwhile()
	var pacer pace.Pacer
	for i := range s.shards {
		v := s.shards[i].view.Load()
		for at, r := range v.log(v.flushEnd) {
			pacer.Step(pace.Light)
			if flushes(r) && s.removeIf(r.key(), func(current place, _ lease.Lease) bool { return current == at }) {
				pacer.Step(pace.Heavy)
				dropped++
			}
		}
	}
	s.eachShard(func(sh *shard) { sh.publish(func(v *view) { v.flushes, v.flushEnd = nil, 0 }) })
	return dropped
}

// Clear deletes every entry, and returns how many there were.
func (s *Store) Clear() (dropped int) {
	s.eachShard(func(sh *shard) {
		dropped += sh.keys
		sh.clear()
	})
	return dropped
}

// Usage returns how many entries there are, and the memory that they take.
func (s *Store) Usage() (entries, bytes int) {
	s.eachShard(func(sh *shard) {
		if sh.bytes > 0 {
			entries, bytes = entries+sh.keys, bytes+sh.size()
		}
	})
	return entries, bytes
}

// eachShard calls use with each shard locked in turn.
func (s *Store) eachShard(use func(*shard)) {
	for i := range s.shards {
		func() {
			s.shards[i].mu.Lock()
			defer s.shards[i].mu.Unlock()
			use(&s.shards[i])
		}()
	}
}
