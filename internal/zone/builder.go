package zone

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// longList is the length from which a list of RDATA is cheaper to index than to search.
const longList = 64

// A Builder gathers records, covert ones too, into a [Zone]. It copies the RDATA that it is given.
type Builder struct {
	origin      dnswire.Name
	covertTypes dnswire.Covert
	// A set in these may hold signatures alone, until its records arrive.
	public, covert tableDraft
	chains         []chain
	// The canonical RDATA of long lists, so that one more record costs no more than the first did.
	// Any removal forgets them all.
	long map[listKey]map[string]bool
}

type listKey struct {
	node   *node
	rrtype uint16
	part   part
}

// NewBuilder starts an empty zone.
func NewBuilder(origin dnswire.Name, covert dnswire.Covert) *Builder {
	return &Builder{origin: origin, covertTypes: covert}
}

// Edit starts the next version of the zone, with its covert records.
func (z *Zone) Edit() *Builder {
	return &Builder{origin: z.origin, covertTypes: z.covertTypes, public: z.public.edit(), covert: z.covert.edit(), chains: z.chains}
}

// Zone returns the zone as it stands, and drops signatures that cover nothing. It takes time in
// proportion to what has changed. The builder stays usable.
func (b *Builder) Zone() (*Zone, error) {
	if _, ok := b.Find(b.origin, dns.TypeSOA); !ok {
		return nil, fmt.Errorf("there is no SOA record at %s: add one, or correct the name of the zone", b.origin)
	}
	z := &Zone{origin: b.origin, covertTypes: b.covertTypes}
	var affected []*node
	z.public, affected = b.public.finish(b.origin)
	z.covert, _ = b.covert.finish(b.origin)
	z.apex = z.public.index.get(z.origin)
	z.soa = z.apex.sets.unpack(z.origin)
	z.linkChains(b.chains, affected)
	b.chains, b.long = z.chains, nil
	return z, nil
}

func (b *Builder) table(rrtype uint16) *tableDraft {
	if b.covertTypes.Has(rrtype) {
		return &b.covert
	}
	return &b.public
}

// Find returns an RRset, which may be covert.
func (b *Builder) Find(name dnswire.Name, rrtype uint16) (dnswire.RRset, bool) {
	set := b.table(rrtype).index.get(name).rrsets().find(rrtype)
	if set == nil {
		return dnswire.RRset{}, false
	}
	return slices.Clone(set[:set.end(sigList)]).unpack(name), set.count(dataList) > 0
}

// At returns the RRsets at a name, without the covert ones.
func (b *Builder) At(name dnswire.Name) []dnswire.RRset {
	return slices.Clone(b.public.index.get(name).rrsets()).unpackAll(name)
}

// Add merges records and signatures into the zone, or says why they can't be there and changes
// nothing. Duplicates are dropped, and differing TTLs count as the lowest (RFC 2181 §5). Signatures
// may also come as a set of type RRSIG, before or after their records; those of covert types are dropped.
func (b *Builder) Add(set dnswire.RRset) error { return b.put(set, false) }

// Replace is Add in place of the set of the same owner and type, and of its signatures.
func (b *Builder) Replace(set dnswire.RRset) error { return b.put(set, true) }

func (b *Builder) put(set dnswire.RRset, replace bool) error {
	if err := b.checkRecords(set); err != nil {
		return fmt.Errorf("%s %s: %w", set.Name, dnswire.TypeString(set.Type), err)
	}
	n := b.table(set.Type).draft(set.Name)
	before := n.sets
	if replace || len(set.Data)+len(set.Sigs) > 1 { // one record alone is checked before anything is written
		n.sets = slices.Clone(before)
	}
	if replace {
		b.RemoveSet(set.Name, set.Type)
	}
	for r := range entriesOf(set) {
		if err := b.add(n, r, set.TTL); err != nil {
			n.sets, b.long = before, nil
			return fmt.Errorf("%s %s: %w", set.Name, dnswire.TypeString(set.Type), err)
		}
	}
	return nil
}

func (b *Builder) add(n *node, r listEntry, ttl uint32) error {
	if r.part == sigList && b.covertTypes.Has(r.rrtype) {
		return nil
	}
	if set := n.sets.find(r.rrtype); set != nil {
		if r.part == dataList && set.count(dataList) > 0 {
			ttl = min(ttl, set.ttl())
		}
		if b.repeats(n, set, r) {
			r.settleTTL(set, ttl)
			return nil
		}
	}
	if err := checkRoom(n, r.rrtype, r.part, r.rdata); err != nil {
		return err
	}
	n.sets = n.sets.withRecord(r.rrtype, r.part, r.rdata)
	r.settleTTL(n.sets.find(r.rrtype), ttl)
	return nil
}

// repeats reports whether a set has an entry already. If not, the entry must be added, or b.long forgotten.
func (b *Builder) repeats(n *node, set packed, r listEntry) bool {
	rrtype := r.part.typeIn(r.rrtype)
	if set.count(r.part) < longList {
		for other := range set.rdata(r.part) {
			if sameRecord(rrtype, r.rdata, other) {
				return true
			}
		}
		return false
	}
	key := listKey{n, r.rrtype, r.part}
	index := b.long[key]
	if index == nil {
		index = map[string]bool{}
		for other := range set.rdata(r.part) {
			index[string(dnswire.Canonical(rrtype, other))] = true
		}
		if b.long == nil {
			b.long = map[listKey]map[string]bool{}
		}
		b.long[key] = index
	}
	known := len(index)
	index[string(dnswire.Canonical(rrtype, r.rdata))] = true
	return len(index) == known
}

// Remove deletes the given records and signatures, where the zone has them.
func (b *Builder) Remove(set dnswire.RRset) {
	for r := range entriesOf(set) {
		b.shrink(b.table(r.rrtype), set.Name, func(sets packed) packed { return sets.withoutRecord(r.rrtype, r.part, r.rdata) })
	}
}

// RemoveSet deletes an RRset and its signatures.
func (b *Builder) RemoveSet(name dnswire.Name, rrtype uint16) {
	b.shrink(b.table(rrtype), name, func(sets packed) packed {
		return sets.without(func(set packed) bool { return set.rrtype() == rrtype })
	})
}

// RemoveName deletes every RRset at a name, the covert ones too.
func (b *Builder) RemoveName(name dnswire.Name) {
	b.shrink(&b.public, name, func(packed) packed { return nil })
	b.shrink(&b.covert, name, func(packed) packed { return nil })
}

func (b *Builder) shrink(t *tableDraft, name dnswire.Name, cut func(packed) packed) {
	if t.index.get(name) != nil {
		n := t.draft(name)
		n.sets = cut(n.sets).without(func(set packed) bool { return set.end(sigList) == setHeader })
		b.long = nil
	}
}

// A listEntry is a record or a signature, with the type of the set that it belongs to.
type listEntry struct {
	rrtype uint16
	part   part
	rdata  []byte
}

// settleTTL gives a set the TTL of its records, and never that of a signature.
func (r listEntry) settleTTL(set packed, ttl uint32) {
	if r.part == dataList {
		set.setTTL(ttl)
	}
}

// entriesOf takes a set of type RRSIG for signatures of the sets that it covers.
func entriesOf(set dnswire.RRset) iter.Seq[listEntry] {
	return func(yield func(listEntry) bool) {
		for _, rdata := range set.Data {
			r := listEntry{set.Type, dataList, rdata}
			if set.Type == dns.TypeRRSIG && len(rdata) >= 2 {
				r = listEntry{binary.BigEndian.Uint16(rdata), sigList, rdata}
			}
			if !yield(r) {
				return
			}
		}
		for _, rdata := range set.Sigs {
			if !yield(listEntry{set.Type, sigList, rdata}) {
				return
			}
		}
	}
}
