package zone

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

const (
	shortList      = 16 // is searched and copied, which is cheaper than a pile
	recordOverhead = 12 // in a message: a pointer to the owner, and the fixed fields
)

// A pile is a long list of RDATA, kept so that one more record costs no more than the first did.
// Tables see the list without its spare capacity, so appending to it changes nothing that is shared.
type pile struct {
	list [][]byte
	has  map[string]bool // by canonical form
	size int
}

type pileKey struct {
	name       dnswire.Name
	rrtype     uint16
	signatures bool
}

// union returns list with those of more that it lacks, and the bytes that they all take in a message.
func (b *Builder) union(key pileKey, list, more [][]byte) (all [][]byte, size int) {
	rrtype := key.rrtype
	if key.signatures {
		rrtype = dns.TypeRRSIG
	}
	if len(list)+len(more) <= shortList {
		return shortUnion(rrtype, list, more)
	}
	p := b.piles[key]
	if p == nil || len(p.list) != len(list) || &p.list[0] != &list[0] { // the set has changed since
		p = &pile{has: map[string]bool{}}
		p.add(rrtype, list)
		b.piles[key] = p
	}
	p.add(rrtype, more)
	return slices.Clip(p.list), p.size
}

func (p *pile) add(rrtype uint16, more [][]byte) {
	for _, rdata := range more {
		if canonical := string(dnswire.Canonical(rrtype, rdata)); !p.has[canonical] {
			p.list, p.has[canonical] = append(p.list, rdata), true
			p.size += recordOverhead + len(rdata)
		}
	}
}

func shortUnion(rrtype uint16, list, more [][]byte) (all [][]byte, size int) {
	all = slices.Clip(list)
	for _, rdata := range more {
		if !contains(rrtype, all, rdata) {
			all = append(all, rdata)
		}
	}
	for _, rdata := range all {
		size += recordOverhead + len(rdata)
	}
	return slices.Clip(all), size
}
