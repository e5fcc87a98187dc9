package store

import (
	"bytes"
	"hash/maphash"
	"iter"

	"github.com/sottodns/sotto/internal/wire/cachekey"
)

// A place is where an entry starts in a shard's log: its segment's serial number, then its offset.
// A later entry has a greater place.
type place uint64

const (
	offsetBits = 16
	maxSegment = 1 << offsetBits // an entry too large for a segment gets one of its own
)

// A view is a shard as its readers see it. Its fields never change: a writer who needs another segment or
// index publishes a new view. Meanwhile writers change slots, and fill the bytes that no slot yet leads to.
type view struct {
	index    index
	segments [][]byte // oldest first; zeros follow the last entry of each
	start    place    // of segments[0]

	// While a flush is under way, the entries before flushEnd that it is to drop count as gone.
	flushes  func(record) bool
	flushEnd place
}

// segmentStart returns the place of segments[i].
func (v *view) segmentStart(i int) place { return v.start + place(i)<<offsetBits }

// A position is a slot of a view, with the word that it held when it was read.
type position struct {
	view *view
	slot int
	word word
}

// distance returns how far the record's place is from the view's start.
func (p position) distance() place { return (place(p.word) - p.view.start) & placeMask }
func (p position) place() place    { return p.view.start + p.distance() }

func (p position) isFlushed(r record) bool { return p.place() < p.view.flushEnd && p.view.flushes(r) }

// find returns a key's record, or nil. It needs no lock, and finds a record that is being flushed too.
func (sh *shard) find(t tag, key cachekey.Key) (record, position) {
	v := sh.view.Load()
	for slot := v.index.home(t); ; slot = v.index.next(slot) {
		p := position{v, slot, v.index.word(slot)}
		if p.word.tag() == t {
			if sh.view.Load() != v { // the word may lead to a segment that v lacks
				return sh.find(t, key)
			}
			if r := record(v.segments[p.distance()>>offsetBits][p.distance()%maxSegment:]); bytes.Equal(r.key(), key) {
				return r, p
			}
		} else if p.word == empty {
			return nil, position{}
		}
	}
}

// current returns the record that the shard now has for the key of one in its log, or nil.
func (sh *shard) current(r record) (record, position) {
	return sh.find(tagOf(maphash.Bytes(sh.seed, r.key())), r.key())
}

// log yields the records before end, oldest first, with those that have been replaced or deleted.
func (v *view) log(end place) iter.Seq2[place, record] {
	return func(yield func(place, record) bool) {
		for i, segment := range v.segments {
			for at, r := v.segmentStart(i), record(segment); at < end && r.exists(); at, r = at+place(r.size()), r[r.size():] {
				if !yield(at, r) {
					return
				}
			}
		}
	}
}
