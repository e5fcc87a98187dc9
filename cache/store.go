package cache

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// A store maps keys to values within a number of bytes.
//
// Each shard is a log: entries are appended to the newest of a queue of segments, and found through
// an index of integers. Nothing in either holds a pointer, so the collector has nothing to scan
// however many names there are. Room is made by reclaiming the oldest segment. Its entries that have
// been read lately move to the front, and the rest go, so a scan of one-off names cannot push out
// the names in use.
type store struct {
	seed   maphash.Seed
	shards []shard
	lent   atomic.Int64 // the bytes of its size that are in other use, and that writes make room for
}

const (
	maxShards  = 64
	minShard   = 256 << 10
	maxSegment = 1 << offsetBits
	// maxEarlyReclaims is how many segments a write reclaims while the shard is only nearly full.
	maxEarlyReclaims = 4
)

type shard struct {
	mu          sync.Mutex // guards all below, and the bytes of every entry
	index       index
	segments    [][]byte // oldest first
	oldest      uint32   // the serial number of segments[0]
	spare       []byte
	bytes, dead int // in all segments, and in entries that were replaced or deleted
	limit       int
	segmentSize int
	_           [64]byte // keeps the next shard's lock off this one's cache lines
}

func newStore(size int) *store {
	count := 1 << (bits.Len(uint(min(max(size/minShard, 1), maxShards))) - 1)
	s := &store{seed: maphash.MakeSeed(), shards: make([]shard, count)}
	for i := range s.shards {
		s.shards[i].limit = size / count
		s.shards[i].segmentSize = min(size/count/32, maxSegment)
	}
	return s
}

// An entry is a view of a segment: a header, a key, a value, and perhaps slack from a longer value.
type entry []byte

const (
	entryHeader = 16 // size (3 bytes), reads (1), lease (8), key length (2), slack (2)
	maxEntry    = 1 << 20
	maxReads    = 3
	deadMark    = 0xFF // in place of reads
)

var le = binary.LittleEndian

func entryAt(b []byte) entry { return b[:le.Uint32(b)&0xFFFFFF] }
func (e entry) dead() bool   { return e[3] == deadMark }
func (e entry) lease() lease.Lease {
	return lease.Lease{Start: le.Uint32(e[4:]), TTL: le.Uint32(e[8:])}
}
func (e entry) keyEnd() int       { return entryHeader + int(le.Uint16(e[12:])) }
func (e entry) key() cachekey.Key { return cachekey.Key(e[entryHeader:e.keyEnd()]) }
func (e entry) value() []byte     { return e[e.keyEnd() : len(e)-int(le.Uint16(e[14:]))] }

func (e entry) set(value []byte, l lease.Lease) {
	le.PutUint32(e[4:], l.Start)
	le.PutUint32(e[8:], l.TTL)
	le.PutUint16(e[14:], uint16(len(e)-e.keyEnd()-len(value)))
	copy(e[e.keyEnd():], value)
}

// lock locks and returns the shard for a key, with the key's tag in the index.
func (s *store) lock(key cachekey.Key) (*shard, uint32) {
	hash := maphash.Bytes(s.seed, key)
	sh := &s.shards[hash&uint64(len(s.shards)-1)]
	sh.mu.Lock()
	return sh, tagOf(hash)
}

// view calls read with the entry for key, if there is one. The value is good only during the call.
func (s *store) view(key cachekey.Key, read func(value []byte, l lease.Lease)) {
	sh, tag := s.lock(key)
	defer sh.mu.Unlock()
	if _, e := sh.find(tag, key); e != nil {
		if e[3] < maxReads {
			e[3]++
		}
		read(e.value(), e.lease())
	}
}

// put stores a value, unless keep, which may be nil, prefers the one that is there.
func (s *store) put(key cachekey.Key, value []byte, l lease.Lease, keep func(old []byte, l lease.Lease) bool) {
	sh, tag := s.lock(key)
	defer sh.mu.Unlock()
	size, reads := entryHeader+len(key)+len(value), byte(0)
	if slot, old := sh.find(tag, key); old != nil {
		if keep != nil && keep(old.value(), old.lease()) {
			return
		}
		if slack := len(old) - size; 0 <= slack && slack < 256 {
			old.set(value, l)
			return
		}
		reads = old[3]
		sh.remove(slot, old)
	}
	if size > min(sh.limit/2, maxEntry) {
		return
	}
	e, at := sh.allocate(size)
	le.PutUint32(e, uint32(size)|uint32(reads)<<24)
	le.PutUint16(e[12:], uint16(len(key)))
	copy(e.key(), key)
	e.set(value, l)
	sh.index.insert(tag, at)
	sh.makeRoom(s.seed, sh.limit-int(s.lent.Load())/len(s.shards), l.Start)
}

// removeIf deletes the entry for key, if there is one and its lease is unwanted.
func (s *store) removeIf(key cachekey.Key, unwanted func(lease.Lease) bool) {
	sh, tag := s.lock(key)
	defer sh.mu.Unlock()
	if slot, e := sh.find(tag, key); e != nil && unwanted(e.lease()) {
		sh.remove(slot, e)
	}
}

// each calls visit for every entry, under its shard's lock, and deletes those that it says to.
// It calls pause, if given, after each shard, with no lock held.
func (s *store) each(visit func(key cachekey.Key, value []byte, l lease.Lease) (remove bool), pause func()) {
	for i := range s.shards {
		s.eachIn(&s.shards[i], visit)
		if pause != nil {
			pause()
		}
	}
}

func (s *store) eachIn(sh *shard, visit func(key cachekey.Key, value []byte, l lease.Lease) (remove bool)) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for _, segment := range sh.segments {
		for len(segment) > 0 {
			e := entryAt(segment)
			segment = segment[len(e):]
			if !e.dead() && visit(e.key(), e.value(), e.lease()) {
				sh.remove(sh.find(tagOf(maphash.Bytes(s.seed, e.key())), e.key()))
			}
		}
	}
}

func (s *store) usage() (entries, bytes int) {
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		entries, bytes = entries+sh.index.used, bytes+sh.size()
		sh.mu.Unlock()
	}
	return entries, bytes
}

func (sh *shard) size() int { return sh.bytes + cap(sh.spare) + sh.index.size() }

func (sh *shard) find(tag uint32, key cachekey.Key) (slot int, e entry) {
	for slot := sh.index.first(tag); slot >= 0; slot = sh.index.next(tag, slot) {
		at := sh.index.place(slot)
		if e := entryAt(sh.segments[(at.serial-sh.oldest)&serialMask][at.offset:]); bytes.Equal(e.key(), key) {
			return slot, e
		}
	}
	return 0, nil
}

func (sh *shard) remove(slot int, e entry) {
	sh.index.remove(slot)
	e[3] = deadMark
	sh.dead += len(e)
}

// allocate takes room at the front of the log. An entry too large for a segment gets its own.
func (sh *shard) allocate(size int) (entry, place) {
	last := len(sh.segments) - 1
	if last < 0 || len(sh.segments[last])+size > cap(sh.segments[last]) {
		segment := sh.spare
		if size <= cap(segment) {
			sh.spare = nil
		} else {
			segment = make([]byte, 0, max(size, sh.segmentSize))
		}
		sh.segments, sh.bytes, last = append(sh.segments, segment), sh.bytes+cap(segment), last+1
	}
	offset := len(sh.segments[last])
	sh.segments[last] = sh.segments[last][:offset+size]
	return sh.segments[last][offset:], place{sh.oldest + uint32(last), offset}
}

// makeRoom starts before the shard is full, and does little at a time, so that
// a run of popular entries is moved over many writes.
func (sh *shard) makeRoom(seed maphash.Seed, limit int, now uint32) {
	for n := 0; len(sh.segments) > 1; n++ {
		switch size := sh.size(); {
		case size > limit, size > limit-limit/16 && n < maxEarlyReclaims:
			sh.reclaim(seed, func(e entry) bool {
				// An expired entry must have been read often to be worth its room.
				cost := byte(1)
				if e.lease().Left(now) <= 0 {
					cost = maxReads
				}
				if e[3] < cost {
					return false
				}
				e[3] -= cost
				return true
			})
		case sh.dead > sh.bytes/2 && n < maxEarlyReclaims:
			sh.reclaim(seed, func(entry) bool { return true })
		default:
			return
		}
	}
}

// reclaim frees the oldest segment, after moving the entries that are to stay to the front.
func (sh *shard) reclaim(seed maphash.Seed, stays func(entry) bool) {
	segment := sh.segments[0]
	for rest := segment; len(rest) > 0; {
		e := entryAt(rest)
		rest = rest[len(e):]
		if e.dead() {
			sh.dead -= len(e)
			continue
		}
		slot, _ := sh.find(tagOf(maphash.Bytes(seed, e.key())), e.key())
		if stays(e) {
			moved, at := sh.allocate(len(e))
			copy(moved, e)
			sh.index.move(slot, at)
		} else {
			sh.index.remove(slot)
		}
	}
	sh.segments[0], sh.segments = nil, sh.segments[1:]
	sh.oldest, sh.bytes = sh.oldest+1, sh.bytes-cap(segment)
	if cap(segment) == sh.segmentSize {
		sh.spare = segment[:0]
	}
}
