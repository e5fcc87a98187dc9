package zone

import (
	"bytes"
	"slices"

	"github.com/sottodns/sotto/dnswire"
)

// SameCovert reports whether two zones hold the same covert records.
func (z *Zone) SameCovert(other *Zone) bool {
	return slices.EqualFunc(slices.Collect(z.Covert()), slices.Collect(other.Covert()), SameSet)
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

func contains(rrtype uint16, list [][]byte, rdata []byte) bool {
	rdata = dnswire.Canonical(rrtype, rdata)
	return slices.ContainsFunc(list, func(other []byte) bool {
		return len(other) == len(rdata) && bytes.Equal(dnswire.Canonical(rrtype, other), rdata)
	})
}

func without(rrtype uint16, list, gone [][]byte) [][]byte {
	return slices.Clip(slices.DeleteFunc(slices.Clone(list), func(rdata []byte) bool { return contains(rrtype, gone, rdata) }))
}
