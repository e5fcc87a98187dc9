package store

import "sync/atomic"

// An index is a hash table, with linear probing, from tags to places in a shard's log. It is read without a
// lock, so a key never moves from its slot: a removal leaves a tombstone, and growth makes a new index.
type index []atomic.Uint64

// A word is what a slot holds: a tag, a count of recent reads, and the low bits of a place.
type word uint64

const (
	empty word = iota
	tombstone
)

const (
	placeBits = 34
	placeMask = 1<<placeBits - 1
	maxReads  = 3
	tagShift  = placeBits + 2
	tagBits   = 64 - tagShift
)

// A tag is enough of a key's hash to give its home slot, so a new index is made without reading keys.
// It is never zero, which is the tag of an empty slot and of a tombstone.
type tag uint32

func tagOf(hash uint64) tag { return tag(hash>>tagShift) | 1 }

func newWord(t tag, reads int, at place) word {
	return word(t)<<tagShift | word(reads)<<placeBits | word(at&placeMask)
}

func (w word) tag() tag   { return tag(w >> tagShift) }
func (w word) reads() int { return int(w >> placeBits & maxReads) }

// newIndex returns one that so many keys fill to three fifths.
func newIndex(keys int) index { return make(index, keys*5/3+16) }

// hasRoom reports whether so many keys and tombstones would leave the probes short.
func (x index) hasRoom(filled int) bool { return filled <= len(x)*4/5 }

func (x index) size() int            { return 8 * len(x) }
func (x index) word(slot int) word   { return word(x[slot].Load()) }
func (x index) set(slot int, w word) { x[slot].Store(uint64(w)) }
func (x index) home(t tag) int       { return int(uint64(t) * uint64(len(x)) >> tagBits) }

func (x index) next(slot int) int {
	slot++
	if slot == len(x) {
		return 0
	}
	return slot
}

// countRead needs no lock. It writes nothing once the count is full, so the cores that read a popular key
// keep their copies of its cache line. A read that meets a write may go uncounted.
func (x index) countRead(slot int, w word) {
	if w.reads() < maxReads {
		x[slot].CompareAndSwap(uint64(w), uint64(w+1<<placeBits))
	}
}

// insert takes the word of a key that the index lacks, and returns what that has replaced.
func (x index) insert(w word) word {
	slot := x.home(w.tag())
	for x.word(slot).tag() != 0 {
		slot = x.next(slot)
	}
	return word(x[slot].Swap(uint64(w)))
}

// rebuilt returns an index of the same keys, of which there are so many, without the tombstones.
func (x index) rebuilt(keys int) index {
	fresh := newIndex(keys)
	for slot := range x {
		if w := x.word(slot); w.tag() != 0 {
			fresh.insert(w)
		}
	}
	return fresh
}
