package layout

import (
	"encoding/binary"
	"iter"

	"github.com/miekg/dns"
)

const recordFixed = 10 // type, class, TTL and length

// skipQuestions returns the offset of a message's first record.
func skipQuestions(wire []byte) int {
	off := headerLen
	for n := binary.BigEndian.Uint16(wire[4:]); n > 0 && off <= len(wire); n-- {
		off = SkipName(wire, off) + 4
	}
	return off
}

// The sections that hold records.
const (
	Answer = iota
	Authority
	Additional
)

// A Record says where one lies in its message.
type Record struct {
	Section          int
	Type             uint16
	Start, Data, End int // offsets of its owner, of its RDATA, and after that
}

// Records yields a message's records, as far as they are whole. It allocates nothing.
func Records(wire []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		be, start := binary.BigEndian, skipQuestions(wire)
		for section := range Additional + 1 {
			for range be.Uint16(wire[6+2*section:]) {
				data := SkipName(wire, start) + recordFixed
				if data > len(wire) {
					return
				}
				end := data + int(be.Uint16(wire[data-2:]))
				if end > len(wire) || !yield(Record{section, be.Uint16(wire[data-recordFixed:]), start, data, end}) {
					return
				}
				start = end
			}
		}
	}
}

// Find returns a section's first record of a type.
func Find(wire []byte, section int, rrtype uint16) (Record, bool) {
	for r := range Records(wire) {
		if r.Section == section && r.Type == rrtype {
			return r, true
		}
	}
	return Record{}, false
}

// QuestionTypes yields the offset of each question's type, for as long as the message has one there.
func QuestionTypes(wire []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		off := headerLen
		for range binary.BigEndian.Uint16(wire[4:]) {
			off = SkipName(wire, off)
			if off+2 > len(wire) || !yield(off) {
				return
			}
			off += 4
		}
	}
}

// HasType reports whether a message has a record of a type that matches, or a signature over one.
// It allocates nothing.
func HasType(wire []byte, matches func(rrtype uint16) bool) bool {
	for off := SkipName(wire, skipQuestions(wire)); off+recordFixed <= len(wire); off = SkipName(wire, off) {
		rrtype, length := binary.BigEndian.Uint16(wire[off:]), int(binary.BigEndian.Uint16(wire[off+recordFixed-2:]))
		off += recordFixed
		if rrtype == dns.TypeRRSIG && length >= 2 && off+2 <= len(wire) {
			rrtype = binary.BigEndian.Uint16(wire[off:])
		}
		if matches(rrtype) {
			return true
		}
		off += length
	}
	return false
}

// LowerTTLs takes seconds off the TTL of each record in the answer and authority sections of a query's
// response, as far as that is sound. It leaves any other kind of message as it is.
func LowerTTLs(wire []byte, seconds uint32) {
	const opcodeBits = 0x78
	be := binary.BigEndian
	if wire[2]&opcodeBits != 0 {
		return
	}
	off := skipQuestions(wire)
	for range int(be.Uint16(wire[6:])) + int(be.Uint16(wire[8:])) {
		off = SkipName(wire, off)
		if off+recordFixed > len(wire) {
			return
		}
		ttl := be.Uint32(wire[off+4:])
		be.PutUint32(wire[off+4:], ttl-min(ttl, seconds))
		off += recordFixed + int(be.Uint16(wire[off+8:]))
	}
}
