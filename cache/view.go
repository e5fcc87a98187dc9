package cache

import (
	"bytes"
	"iter"

	"github.com/sottodns/sotto/internal/wire/cachekey"
)

// A place is where an entry starts in a shard's log: its segment's serial number, then its offset.
// A later entry has a greater place.
type place uint64

const (
	offsetBits = 14
	maxSegment = 1 << offsetBits // an entry too large for a segment gets one of its own
)

// A view is a shard as its readers see it. Its fields never change: a writer who needs another segment or
// index publishes a new view. Meanwhile writers change slots, and fill the bytes that no slot yet leads to.
type view struct {
	index    index
	segments [][]byte // oldest first; zeros follow the last entry of each
	start    place    // of segments[0]

	// While a flush is under way, the entries before flushEnd that it is to drop count as gone.
	flushes  func(entry) bool
	flushEnd place
}

// A found entry is one that was in a slot of a view.
type found struct {
	entry
	view *view
	slot int
	word word
}

func (f *found) place() place { return f.view.placeOf(f.word) }

func (v *view) placeOf(w word) place { return v.start + (place(w)-v.start)&placeMask }

// segmentStart returns the place of segments[i].
func (v *view) segmentStart(i int) place { return v.start + place(i)<<offsetBits }

func (v *view) isFlushed(at place, e entry) bool { return at < v.flushEnd && v.flushes(e) }

// find needs no lock. It finds an entry that is being flushed too.
func (sh *shard) find(t tag, key cachekey.Key, f *found) bool {
	v := sh.view.Load()
	for slot := v.index.home(t); ; slot = v.index.next(slot) {
		w := v.index.word(slot)
		if w == empty {
			return false
		}
		if w.tag() != t {
			continue
		}
		if sh.view.Load() != v { // the word may lead to a segment that v lacks
			return sh.find(t, key, f)
		}
		at := v.placeOf(w) - v.start
		if e, _ := entryAt(v.segments[at>>offsetBits][at%maxSegment:]); bytes.Equal(e.key, key) {
			*f = found{e, v, slot, w}
			return true
		}
	}
}

// log yields the entries before end, oldest first, with those that have been replaced or deleted.
func (v *view) log(end place) iter.Seq2[place, entry] {
	return func(yield func(place, entry) bool) {
		for i, segment := range v.segments {
			for offset := 0; offset < len(segment); {
				at := v.segmentStart(i) + place(offset)
				if at >= end {
					return
				}
				if segment[offset] == 0 {
					break
				}
				e, size := entryAt(segment[offset:])
				if !yield(at, e) {
					return
				}
				offset += size
			}
		}
	}
}
