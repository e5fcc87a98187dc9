package zone

import (
	"bytes"
	"iter"
	"slices"

	"github.com/sottodns/sotto/dnswire"
)

// SameCovert reports whether two zones hold the same covert records.
func (z *Zone) SameCovert(other *Zone) bool {
	return z.covert.checksum == other.covert.checksum
}

// SameSet compares owner, type, TTL and records, but not signatures.
func SameSet(a, b dnswire.RRset) bool {
	return a.Name == b.Name && a.Type == b.Type && a.TTL == b.TTL && SameData(a.Type, a.Data, b.Data)
}

// SameData compares records without regard to their order, repeats, or the case of names.
func SameData(rrtype uint16, a, b [][]byte) bool {
	canonical := func(list [][]byte) []string {
		var all []string
		for _, rdata := range list {
			all = append(all, string(dnswire.Canonical(rrtype, rdata)))
		}
		slices.Sort(all)
		return slices.Compact(all)
	}
	return slices.Equal(canonical(a), canonical(b))
}

// sameRecord compares RDATA without regard to the case of names.
func sameRecord(rrtype uint16, a, b []byte) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range a {
		if a[i]|0x20 != b[i]|0x20 {
			return false
		}
	}
	return bytes.Equal(dnswire.Canonical(rrtype, a), dnswire.Canonical(rrtype, b))
}

// A Change is one record or signature that comes or goes.
type Change struct {
	Added, Covert bool
	Record        dnswire.RRset // a set of one, of type RRSIG for a signature
}

// Changes yields what makes z out of an older version, covert records included. The removals must be made
// first. If z was built from old, it takes time in proportion to the change.
func (z *Zone) Changes(old *Zone) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		for _, t := range []struct{ old, next *table }{{&old.public, &z.public}, {&old.covert, &z.covert}} {
			covert := t.next == &z.covert
			for a, b := range differing(t.old.owners, t.next.owners) {
				if bytes.Equal(a.rrsets(), b.rrsets()) {
					continue
				}
				if !yieldSurplus(a, b, Change{Covert: covert}, yield) || !yieldSurplus(b, a, Change{Added: true, Covert: covert}, yield) {
					return
				}
			}
		}
	}
}

// yieldSurplus yields, as changes of one kind, the records that n has and other lacks.
func yieldSurplus(n, other *node, kind Change, yield func(Change) bool) bool {
	for set := n.rrsets(); len(set) > 0; set = set.rest() {
		twin := other.rrsets().find(set.rrtype())
		for _, l := range []part{dataList, sigList} {
			common := map[string]bool{}
			if twin != nil && twin.ttl() == set.ttl() {
				for rdata := range twin.rdata(l) {
					common[string(rdata)] = true
				}
			}
			for rdata := range set.rdata(l) {
				kind.Record = dnswire.RRset{Name: n.name, Type: l.typeIn(set.rrtype()), TTL: set.ttl(), Data: [][]byte{rdata}}
				if !common[string(rdata)] && !yield(kind) {
					return false
				}
			}
		}
	}
	return true
}
