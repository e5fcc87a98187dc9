package zone

import (
	"iter"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A node is one name. It never changes once it is part of a zone.
type node struct {
	name     dnswire.Name
	sets     packed // empty for an empty non-terminal
	children int32  // how many of the names just below it exist
	exists   bool   // an owner of NSEC3 alone doesn't (RFC 5155 §7.2.8)
	cut      bool   // it has NS records, and is not the apex
	dname    bool
	draft    bool // it belongs to a builder, and the fields above may lag behind its sets
}

// rrsets is n.sets for a node that may be nil.
func (n *node) rrsets() packed {
	if n == nil {
		return nil
	}
	return n.sets
}

func (n *node) find(rrtype uint16) (dnswire.RRset, bool) {
	if set := n.rrsets().find(rrtype); set != nil {
		return set.unpack(n.name), true
	}
	return dnswire.RRset{}, false
}

// checksum adds up a hash of each record, so their order doesn't matter.
func (n *node) checksum() (sum uint64) {
	var buffer [512]byte
	for set := n.sets; len(set) > 0; set = set.rest() {
		head := append(append(buffer[:0], n.name...), set[:dataList]...)
		for _, l := range []part{dataList, sigList} {
			for rdata := range set.rdata(l) {
				sum += xxhash.Sum64(append(append(head, byte(l)), rdata...))
			}
		}
	}
	return sum
}

// A table is the public records of one version of a zone, or the covert ones. Versions share all that
// has not changed between them.
type table struct {
	index    nameIndex
	owners   nodeList // the nodes that have records
	size     int      // of the owners' names and sets, in bytes
	checksum uint64   // of all the nodes
	nsecSets int
}

func (t *table) sets() iter.Seq[dnswire.RRset] {
	return func(yield func(dnswire.RRset) bool) {
		for n := range t.owners.all() {
			for set := n.sets; len(set) > 0; set = set.rest() {
				if !yield(set.unpack(n.name)) {
					return
				}
			}
		}
	}
}

// A tableDraft is the next version of a table.
type tableDraft struct {
	table
	drafts []*node
	last   *node // the draft that was last asked for, since a name's records tend to come together
}

func (t *table) edit() tableDraft {
	d := tableDraft{table: *t}
	d.index = t.index.fork()
	return d
}

// draft returns a name's node, to be changed.
func (d *tableDraft) draft(name dnswire.Name) *node {
	if d.last != nil && d.last.name == name {
		return d.last
	}
	n := d.index.get(name)
	switch {
	case n == nil:
		n = &node{name: name}
	case !n.draft:
		d.size -= n.size()
		d.checksum -= n.checksum()
		d.nsecSets -= n.nsecSets()
		n = new(*n)
		n.sets = slices.Clone(n.sets)
	}
	if !n.draft {
		n.draft = true
		d.index.put(n)
		d.drafts = append(d.drafts, n)
	}
	d.last = n
	return n
}

func (n *node) size() int {
	if len(n.sets) == 0 {
		return 0
	}
	return len(n.name) + len(n.sets)
}

func (n *node) nsecSets() int {
	if n.sets.find(dns.TypeNSEC) == nil {
		return 0
	}
	return 1
}

// finish returns the table, and starts on the next. It also returns, in order, the nodes that have changed
// and those that may have joined or left the NSEC chain, which has no occluded name.
func (d *tableDraft) finish(origin dnswire.Name) (t table, affected []*node) {
	var boundaries []dnswire.Name // where a cut or a DNAME has come or gone
	fresh := len(d.owners) == 0
	for _, n := range d.drafts { // not the ancestors that this adds, whose sets are as they were
		n.sets = n.sets.without(func(set packed) bool { return set.count(dataList) == 0 })
		cut, dname := n.name != origin && n.sets.find(dns.TypeNS) != nil, n.sets.find(dns.TypeDNAME) != nil
		if d.nsecSets > 0 && (cut != n.cut || dname != n.dname) {
			boundaries = append(boundaries, n.name)
		}
		n.cut, n.dname = cut, dname
		d.settleExistence(n, origin)
	}
	for _, name := range boundaries {
		for _, n := range d.owners.below(name) {
			d.draft(n.name)
		}
	}
	for _, n := range d.drafts {
		n.draft = false
		d.size += n.size()
		d.checksum += n.checksum()
		d.nsecSets += n.nsecSets()
		if len(n.sets) == 0 && !n.exists {
			d.index.remove(n.name)
		}
	}
	if fresh {
		d.index.leaveRoom()
	}
	affected = d.drafts
	sortNodes(affected, origin)
	d.owners = d.owners.with(affected, func(n *node) bool { return len(n.sets) > 0 })
	t = d.table
	t.index.shared = nil
	*d = t.edit()
	return t, affected
}

// settleExistence works out whether a draft's name exists, and tells its ancestors.
func (d *tableDraft) settleExistence(n *node, origin dnswire.Name) {
	for {
		hashOnly := len(n.sets) > 0 && n.sets.rrtype() == dns.TypeNSEC3 && len(n.sets.rest()) == 0
		exists := n.children > 0 || len(n.sets) > 0 && !hashOnly
		if exists == n.exists {
			return
		}
		n.exists = exists
		if n.name == origin {
			return
		}
		n = d.draft(n.name.Parent())
		if exists {
			n.children++
		} else {
			n.children--
		}
	}
}
