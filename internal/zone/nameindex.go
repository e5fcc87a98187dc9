package zone

import (
	"hash/maphash"
	"slices"

	"github.com/sottodns/sotto/dnswire"
)

const pageSlots = 256

var nameSeed = maphash.MakeSeed()

// A nameIndex finds a node by its name. It is a hash table with linear probing, cut into pages so that
// the next version of a zone shares all the pages that it doesn't change.
type nameIndex struct {
	pages  []*page // a power of two of them, or none
	shared []*page // those of the version before, which must be copied before a write
	count  int
}

type page struct {
	nodes  [pageSlots]*node
	hashes [pageSlots]uint32 // zero in a free slot
}

func hashOf(name dnswire.Name) uint32 { return uint32(maphash.String(nameSeed, string(name))) | 1<<31 }

// fork returns an index that can be changed without changing x.
func (x *nameIndex) fork() nameIndex { return nameIndex{slices.Clone(x.pages), x.pages, x.count} }

func (x *nameIndex) mask() uint32 { return uint32(len(x.pages)*pageSlots - 1) }

// probe returns the slot that holds a name, or else the free one that would.
func (x *nameIndex) probe(name dnswire.Name, hash uint32) (slot uint32, n *node) {
	for slot = hash & x.mask(); ; slot = (slot + 1) & x.mask() {
		p, i := x.pages[slot/pageSlots], slot%pageSlots
		if p.hashes[i] == 0 || p.hashes[i] == hash && p.nodes[i].name == name {
			return slot, p.nodes[i]
		}
	}
}

func (x *nameIndex) get(name dnswire.Name) *node {
	if x.count == 0 {
		return nil
	}
	_, n := x.probe(name, hashOf(name))
	return n
}

func (x *nameIndex) write(slot, hash uint32, n *node) {
	i := int(slot / pageSlots)
	if i < len(x.shared) && x.pages[i] == x.shared[i] {
		x.pages[i] = new(*x.pages[i])
	}
	x.pages[i].hashes[slot%pageSlots], x.pages[i].nodes[slot%pageSlots] = hash, n
}

// put adds a node, in place of any with its name.
func (x *nameIndex) put(n *node) {
	if x.count >= len(x.pages)*pageSlots*3/4 {
		x.double()
	}
	hash := hashOf(n.name)
	slot, old := x.probe(n.name, hash)
	if old == nil {
		x.count++
	}
	x.write(slot, hash, n)
}

// leaveRoom spares the next few changes the cost of doubling the table.
func (x *nameIndex) leaveRoom() {
	if x.count > len(x.pages)*pageSlots*2/3 {
		x.double()
	}
}

func (x *nameIndex) double() {
	old := x.pages
	x.pages, x.shared = make([]*page, max(1, 2*len(old))), nil
	for i := range x.pages {
		x.pages[i] = new(page)
	}
	for _, p := range old {
		for i, hash := range &p.hashes {
			if hash == 0 {
				continue
			}
			slot := hash & x.mask()
			for x.hashAt(slot) != 0 {
				slot = (slot + 1) & x.mask()
			}
			x.write(slot, hash, p.nodes[i])
		}
	}
}

func (x *nameIndex) hashAt(slot uint32) uint32 { return x.pages[slot/pageSlots].hashes[slot%pageSlots] }

// remove takes out a name that is there, and moves back the nodes that had to probe past it.
func (x *nameIndex) remove(name dnswire.Name) {
	hole, _ := x.probe(name, hashOf(name))
	for slot := (hole + 1) & x.mask(); x.hashAt(slot) != 0; slot = (slot + 1) & x.mask() {
		if hash := x.hashAt(slot); (slot-hash)&x.mask() >= (slot-hole)&x.mask() {
			x.write(hole, hash, x.pages[slot/pageSlots].nodes[slot%pageSlots])
			hole = slot
		}
	}
	x.write(hole, 0, nil)
	x.count--
}
