package store

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
)

// A shard is a log: entries are appended to the newest of a queue of segments, and found through an index of
// integers. Room is made by reclaiming the oldest segment. Its entries that have been read lately move to the
// front, and the rest go, so a scan of one-off names cannot push out the names in use.
//
// A reader may still be in a segment that has been reclaimed, so none is used twice.
type shard struct {
	view        atomic.Pointer[view]
	seed        maphash.Seed
	limit       int
	segmentSize int
	_           [64]byte // keeps what readers need off the cache lines that every write changes

	mu               sync.Mutex // guards all below, and orders the writers; the methods in this file need it
	newest           []byte     // as much of the newest segment as is filled
	keys, tombstones int        // in the index
	bytes, dead      int        // in all segments, and in entries that were replaced or deleted
	_                [64]byte
}

const (
	// maxEarlyReclaims is how many segments a write reclaims while the shard is within its limit.
	maxEarlyReclaims = 2
	minSegment       = 2 << 10
	deadShare        = 8 // dead entries may take one part in so many of the log
)

func (sh *shard) size() int { return sh.bytes + sh.view.Load().index.size() }

// end returns a place after all the entries that there are, and not after any that is yet to come.
func (sh *shard) end() place {
	v := sh.view.Load()
	if len(v.segments) == 0 {
		return v.start
	}
	return v.segmentStart(len(v.segments)-1) + place(min(len(sh.newest), maxSegment))
}

func (sh *shard) publish(change func(*view)) {
	next := *sh.view.Load()
	change(&next)
	sh.view.Store(&next)
}

func (sh *shard) clear() {
	v := sh.view.Load()
	sh.view.Store(&view{index: newIndex(0), start: v.segmentStart(len(v.segments))})
	sh.newest, sh.keys, sh.tombstones, sh.bytes, sh.dead = nil, 0, 0, 0, 0
}

// append writes an entry at the front of the log.
func (sh *shard) append(e Entry) place {
	if size := e.size(); len(sh.newest)+size > cap(sh.newest) {
		// Segments grow with the log, so that little of a small one lies unused, and a large one has few to mark.
		segment := make([]byte, max(size, min(max(minSegment, 1<<bits.Len(uint(sh.bytes/16))), sh.segmentSize)))
		sh.publish(func(v *view) { v.segments = append(v.segments, segment) })
		sh.newest, sh.bytes = segment[:0], sh.bytes+len(segment)
	}
	at := sh.end()
	sh.newest = e.appendRecord(sh.newest)
	return at
}

// insert takes an entry whose key the shard lacks.
func (sh *shard) insert(t tag, e Entry) {
	if !sh.view.Load().index.hasRoom(sh.keys + sh.tombstones + 1) {
		sh.rebuildIndex()
	}
	at := sh.append(e)
	if sh.view.Load().index.insert(newWord(t, 0, at)) == tombstone {
		sh.tombstones--
	}
	sh.keys++
}

func (sh *shard) rebuildIndex() {
	sh.publish(func(v *view) { v.index = v.index.rebuilt(sh.keys) })
	sh.tombstones = 0
}

// replace puts an entry in another's slot, so that a reader finds one or the other.
func (sh *shard) replace(old record, p position, e Entry, reads int) {
	p.view.index.set(p.slot, newWord(p.word.tag(), reads, sh.append(e)))
	sh.dead += old.size()
}

func (sh *shard) remove(old record, p position) {
	p.view.index.set(p.slot, tombstone)
	sh.keys, sh.tombstones, sh.dead = sh.keys-1, sh.tombstones+1, sh.dead+old.size()
}

// makeRoom starts before the shard is full, and does little at a time, so that
// a run of popular entries is moved over many writes.
func (sh *shard) makeRoom(limit int, now uint32) {
	for n := 0; len(sh.view.Load().segments) > 1; n++ {
		switch size, early := sh.size(), n < maxEarlyReclaims; {
		case early && sh.dead > sh.bytes/deadShare:
			sh.reclaim(func(record) int { return 0 })
		case size > limit, early && size > limit-limit/16:
			sh.reclaim(func(r record) int {
				if r.lease().Left(now) <= 0 { // it must have been read often to be worth its room
					return maxReads
				}
				return 1
			})
		default:
			return
		}
	}
}

// reclaim frees the oldest segment. An entry moves to the front if it can pay its price, in reads.
func (sh *shard) reclaim(price func(record) int) {
	v := sh.view.Load()
	for at, r := range v.log(v.segmentStart(1)) {
		if current, p := sh.current(r); current != nil && p.place() == at {
			if left := p.word.reads() - price(r); left >= 0 && !p.isFlushed(r) {
				sh.replace(r, p, r.entry(), left)
			} else {
				sh.remove(r, p)
			}
		}
		sh.dead -= r.size()
	}
	sh.bytes -= len(v.segments[0])
	sh.publish(func(v *view) { v.segments, v.start = slices.Clone(v.segments[1:]), v.segmentStart(1) })
	if sh.keys < sh.tombstones {
		sh.rebuildIndex()
	}
}
