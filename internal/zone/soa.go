package zone

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// Timers are the numbers in a start of authority that primaries and secondaries go by.
type Timers struct {
	Serial                 uint32
	Refresh, Retry, Expire time.Duration
}

const soaNumbers = 20 // the bytes after the two names

// ParseTimers reads the RDATA of an SOA record.
func ParseTimers(rdata []byte) (Timers, bool) {
	_, rest, _ := dnswire.CutName(rdata)
	_, rest, _ = dnswire.CutName(rest)
	if len(rest) != soaNumbers {
		return Timers{}, false
	}
	seconds := func(off int) time.Duration { return time.Duration(binary.BigEndian.Uint32(rest[off:])) * time.Second }
	return Timers{binary.BigEndian.Uint32(rest), seconds(4), seconds(8), seconds(12)}, true
}

// SOA returns the start of authority, which every zone has.
func (z *Zone) SOA() dnswire.RRset { return z.soa }

// NegativeTTL returns how long a denial may be cached (RFC 2308 §3, RFC 9077).
func (z *Zone) NegativeTTL() uint32 { return min(z.SOA().TTL, soaMinimum(z.SOA().Data[0])) }

func soaMinimum(rdata []byte) uint32 { return binary.BigEndian.Uint32(rdata[len(rdata)-4:]) }

// Timers returns the numbers in the zone's SOA.
func (z *Zone) Timers() Timers {
	t, _ := ParseTimers(z.SOA().Data[0]) // the builder has checked it
	return t
}

// Serial returns the version number in the SOA.
func (z *Zone) Serial() uint32 { return z.Timers().Serial }

// SetSerial gives another serial to the SOA, which the builder must have, and drops its signatures.
func (b *Builder) SetSerial(serial uint32) {
	for rdata := range b.public.draft(b.origin).sets.rdata(dataList) {
		binary.BigEndian.PutUint32(rdata[len(rdata)-soaNumbers:], serial)
	}
	soa, _ := b.Find(b.origin, dns.TypeSOA)
	soa.Data = nil
	b.Remove(soa)
}

// SameButSerial reports whether two sound SOA records differ in nothing else.
func SameButSerial(a, b dnswire.RRset) bool {
	blank := func(soa dnswire.RRset) dnswire.RRset {
		rdata := slices.Clone(soa.Data[0])
		clear(rdata[max(len(rdata)-soaNumbers, 0):][:min(len(rdata), 4)])
		soa.Data = [][]byte{rdata}
		return soa
	}
	return SameSet(blank(a), blank(b))
}

// Newer reports whether serial a comes after b. Serials wrap round (RFC 1982).
func Newer(a, b uint32) bool { return int32(a-b) > 0 }
