package xfr

import (
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// batchSize is as far as compression pointers reach.
const batchSize = 16 << 10

// Batches yields the answer sections of the messages that carry a transfer. Each is good until the next.
func Batches(records iter.Seq[dnswire.RRset]) iter.Seq[[]dnswire.RRset] {
	return func(yield func([]dnswire.RRset) bool) {
		var batch []dnswire.RRset
		size := 0
		for r := range records {
			n := len(r.Name) + 10 + len(r.Data[0])
			if size+n > batchSize && len(batch) > 0 {
				if !yield(batch) {
					return
				}
				batch, size = batch[:0], 0
			}
			batch, size = append(batch, r), size+n
		}
		yield(batch)
	}
}

// Incremental yields the records of one difference, whose lists each begin with an SOA record (RFC 1995 §4).
func Incremental(removed, added []dnswire.RRset) iter.Seq[dnswire.RRset] {
	return slices.Values(slices.Concat(added[:1], removed, added, added[:1]))
}

// Whole yields a zone in sets of one record each, with the SOA first and last.
func Whole(z *zone.Zone, withCovert bool) iter.Seq[dnswire.RRset] {
	parts := []iter.Seq[dnswire.RRset]{z.All()}
	if withCovert {
		parts = append(parts, z.Covert())
	}
	parts = append(parts, slices.Values(BareSOA(z)))
	return func(yield func(dnswire.RRset) bool) {
		each := func(set dnswire.RRset, rrtype uint16, list [][]byte) bool {
			for i := range list {
				if !yield(dnswire.RRset{Name: set.Name, Type: rrtype, TTL: set.TTL, Data: list[i : i+1]}) {
					return false
				}
			}
			return true
		}
		for _, part := range parts {
			for set := range part {
				if !each(set, set.Type, set.Data) || !each(set, dns.TypeRRSIG, set.Sigs) {
					return
				}
			}
		}
	}
}

// BareSOA returns a section that holds the zone's SOA record and no signature.
func BareSOA(z *zone.Zone) []dnswire.RRset {
	soa := z.SOA()
	soa.Sigs = nil
	return []dnswire.RRset{soa}
}
