package zone

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// packed is the RRsets of one owner, end to end: the SOA first, then by type. Methods that speak of
// "the set" mean the first. Each set is a header, its records and its signatures:
//
//	type(2) TTL(4)  count(2) size(2)  count(2) size(2)  { length(2) RDATA }...
//
// A list must fit in a message, so its size fits in two bytes.
type packed []byte

const setHeader = 14

// A part is one of a set's two lists of RDATA, known by the place of its count in the header.
type part int

const (
	dataList part = 6
	sigList  part = 10
)

func (p packed) number(off int) int { return int(binary.BigEndian.Uint16(p[off:])) }

func (p packed) rrtype() uint16   { return binary.BigEndian.Uint16(p) }
func (p packed) ttl() uint32      { return binary.BigEndian.Uint32(p[2:]) }
func (p packed) count(l part) int { return p.number(int(l)) }
func (p packed) size(l part) int  { return p.number(int(l) + 2) }

// end returns the offset at which a list ends.
func (p packed) end(l part) int {
	if l == dataList {
		return setHeader + p.size(dataList)
	}
	return setHeader + p.size(dataList) + p.size(sigList)
}

// rest drops the set.
func (p packed) rest() packed { return p[p.end(sigList):] }

// seek returns the offset that a type's set has, or would have.
func (p packed) seek(rrtype uint16) (off int, found bool) {
	rest := p
	for len(rest) > 0 && rank(rest.rrtype()) < rank(rrtype) {
		rest = rest.rest()
	}
	return len(p) - len(rest), len(rest) > 0 && rest.rrtype() == rrtype
}

func rank(rrtype uint16) int {
	if rrtype == dns.TypeSOA {
		return -1
	}
	return int(rrtype)
}

// find returns a type's set, or nil.
func (p packed) find(rrtype uint16) packed {
	if off, found := p.seek(rrtype); found {
		return p[off:]
	}
	return nil
}

// rdata yields one of the set's lists.
func (p packed) rdata(l part) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for end, off := p.end(l), p.end(l)-p.size(l); off < end; {
			next := off + 2 + p.number(off)
			if !yield(p[off+2 : next : next]) {
				return
			}
			off = next
		}
	}
}

// unpack returns the set, whose RDATA shares memory with p.
func (p packed) unpack(owner dnswire.Name) dnswire.RRset {
	records := p.count(dataList)
	all := make([][]byte, records+p.count(sigList))
	for i, off := 0, setHeader; i < len(all); i++ {
		next := off + 2 + p.number(off)
		all[i], off = p[off+2:next:next], next
	}
	set := dnswire.RRset{Name: owner, Type: p.rrtype(), TTL: p.ttl(), Data: all[:records:records]}
	if len(all) > records {
		set.Sigs = all[records:]
	}
	return set
}

// unpackAll returns the sets that have records.
func (p packed) unpackAll(owner dnswire.Name) (sets []dnswire.RRset) {
	for ; len(p) > 0; p = p.rest() {
		if p.count(dataList) > 0 {
			sets = append(sets, p.unpack(owner))
		}
	}
	return sets
}

// The methods below write to p, which must not be part of a zone yet.

func (p packed) setTTL(ttl uint32) { binary.BigEndian.PutUint32(p[2:], ttl) }

func (p packed) resize(l part, count, size int) {
	binary.BigEndian.PutUint16(p[l:], uint16(p.count(l)+count))
	binary.BigEndian.PutUint16(p[l+2:], uint16(p.size(l)+size))
}

// withRecord puts RDATA at the end of a list, and starts the set if there is none.
func (p packed) withRecord(rrtype uint16, l part, rdata []byte) packed {
	off, found := p.seek(rrtype)
	if !found {
		p = slices.Insert(p.grow(setHeader+2+len(rdata)), off, make([]byte, setHeader)...)
		binary.BigEndian.PutUint16(p[off:], rrtype)
	}
	at := off + p[off:].end(l)
	p = slices.Insert(p.grow(2+len(rdata)), at, byte(len(rdata)>>8), byte(len(rdata)))
	p = slices.Insert(p, at+2, rdata...)
	p[off:].resize(l, 1, 2+len(rdata))
	return p
}

// grow makes room for n more bytes. Only the rare large owner gets any to spare.
func (p packed) grow(n int) packed {
	if len(p)+n <= cap(p) || len(p) > 1024 {
		return slices.Grow(p, n)
	}
	return append(slices.Grow(packed(nil), len(p)+n), p...)
}

// withoutRecord takes RDATA out of a list, if it is there.
func (p packed) withoutRecord(rrtype uint16, l part, rdata []byte) packed {
	off, found := p.seek(rrtype)
	if !found {
		return p
	}
	set := p[off:]
	at := off + set.end(l) - set.size(l)
	for other := range set.rdata(l) {
		if sameRecord(l.typeIn(rrtype), rdata, other) {
			set.resize(l, -1, -2-len(other))
			return slices.Delete(p, at, at+2+len(other))
		}
		at += 2 + len(other)
	}
	return p
}

// without drops the sets that gone reports.
func (p packed) without(gone func(set packed) bool) packed {
	for off := 0; off < len(p); {
		if end := off + p[off:].end(sigList); gone(p[off:]) {
			p = slices.Delete(p, off, end)
		} else {
			off = end
		}
	}
	return p
}

// typeIn returns the type of the records that the list holds in a set of the given type.
func (l part) typeIn(rrtype uint16) uint16 {
	if l == sigList {
		return dns.TypeRRSIG
	}
	return rrtype
}
