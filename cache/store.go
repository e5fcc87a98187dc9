package cache

import (
	"hash/maphash"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// A store maps keys to values within a number of bytes. A read takes no lock, and a write takes only its shard's.
// Neither an index nor a segment holds a pointer, so the collector has little to scan however many names there are.
type store struct {
	seed   maphash.Seed
	shards []shard
	_      [64]byte

	lent     atomic.Int64 // the bytes of its size that are in other use, and that writes make room for
	flushing sync.Mutex   // held throughout a flush
}

// A large store has more shards rather than larger ones, so that no index takes long to rebuild.
const (
	minShard, largeShard   = 256 << 10, 8 << 20
	usualShards, maxShards = 64, 4096
)

func newStore(size int) *store {
	count := max(1, min(size/minShard, usualShards), min(size/largeShard, maxShards))
	s := &store{seed: maphash.MakeSeed(), shards: make([]shard, count)}
	for i := range s.shards {
		sh := &s.shards[i]
		sh.seed, sh.limit, sh.segmentSize = s.seed, size/count, min(size/count/32, maxSegment)
		sh.view.Store(&view{index: newIndex(0)})
	}
	return s
}

// locate returns the shard for a key, and the key's tag in the index. They come from different bits of its hash.
func (s *store) locate(key cachekey.Key) (*shard, tag) {
	hash := maphash.Bytes(s.seed, key)
	return &s.shards[uint64(uint32(hash))*uint64(len(s.shards))>>32], tagOf(hash)
}

// get returns the entry for key, whose bytes are the store's own. Its key is nil if there is none.
func (s *store) get(key cachekey.Key) entry {
	sh, t := s.locate(key)
	var f found
	if !sh.find(t, key, &f) || f.view.isFlushed(f.place(), f.entry) {
		return entry{}
	}
	f.view.index.countRead(f.slot, f.word)
	return f.entry
}

// put stores a copy of an entry, unless keep, which may be nil, prefers the one that is there.
func (s *store) put(e entry, keep func(old entry) bool) {
	sh, t := s.locate(e.key)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	var old found
	exists, fits := sh.find(t, e.key, &old), e.size() <= min(sh.limit/2, maxEntry)
	switch {
	case exists && keep != nil && !old.view.isFlushed(old.place(), old.entry) && keep(old.entry):
		return
	case exists && fits:
		sh.replace(&old, e, old.word.reads())
	case exists:
		sh.remove(&old)
	case fits:
		sh.insert(t, e)
	}
	sh.makeRoom(sh.limit-int(s.lent.Load())/len(s.shards), e.lease.Start)
}

// removeIf deletes the entry for key, if there is one and it is unwanted, and reports whether it did.
func (s *store) removeIf(key cachekey.Key, unwanted func(place, lease.Lease) bool) bool {
	sh, t := s.locate(key)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	var f found
	if !sh.find(t, key, &f) || !unwanted(f.place(), f.lease) {
		return false
	}
	sh.remove(&f)
	return true
}

// all yields, with no lock held, the entry of each key that the store has throughout, and no key twice.
func (s *store) all() iter.Seq[entry] {
	return func(yield func(entry) bool) {
		var pace pacer
		for i := range s.shards {
			sh := &s.shards[i]
			sh.mu.Lock()
			v, end := sh.view.Load(), sh.end()
			sh.mu.Unlock()
			overtaken := map[string]bool{} // the keys whose entries were moved or replaced before the scan came to them
			for at, e := range v.log(end) {
				pace.step(logStep)
				var f found
				if !sh.find(tagOf(maphash.Bytes(s.seed, e.key)), e.key, &f) || f.view.isFlushed(f.place(), f.entry) {
					continue
				}
				if f.place() >= end && !overtaken[string(e.key)] {
					overtaken[string(e.key)] = true
				} else if f.place() != at {
					continue
				}
				if !yield(f.entry) {
					return
				}
			}
		}
	}
}

// flush deletes the unwanted entries, and returns how many it found. They are all out of sight by the time that it
// calls meanwhile, and before the long search for them, so that nothing new is learnt by way of one.
func (s *store) flush(unwanted func(entry) bool, meanwhile func()) (dropped int) {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	s.eachShard(func(sh *shard) { sh.publish(func(v *view) { v.flushes, v.flushEnd = unwanted, sh.end() }) })
	meanwhile()
	var pace pacer
	for i := range s.shards {
		v := s.shards[i].view.Load()
		for at, e := range v.log(v.flushEnd) {
			pace.step(logStep)
			if unwanted(e) && s.removeIf(e.key, func(current place, _ lease.Lease) bool { return current == at }) {
				pace.step(mapStep)
				dropped++
			}
		}
	}
	s.eachShard(func(sh *shard) { sh.publish(func(v *view) { v.flushes, v.flushEnd = nil, 0 }) })
	return dropped
}

// clear deletes every entry, and returns how many there were.
func (s *store) clear() (dropped int) {
	s.eachShard(func(sh *shard) {
		dropped += sh.keys
		sh.clear()
	})
	return dropped
}

func (s *store) usage() (entries, bytes int) {
	s.eachShard(func(sh *shard) {
		if sh.bytes > 0 {
			entries, bytes = entries+sh.keys, bytes+sh.size()
		}
	})
	return entries, bytes
}

// eachShard calls use with each shard locked in turn.
func (s *store) eachShard(use func(*shard)) {
	for i := range s.shards {
		func() {
			s.shards[i].mu.Lock()
			defer s.shards[i].mu.Unlock()
			use(&s.shards[i])
		}()
	}
}
