package zone

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/wire/layout"
)

// appendCommonData gives what [formatData] would, many times faster, for the records that make up most of
// a large zone. It reports false for any other.
func appendCommonData(text []byte, rrtype uint16, rdata []byte) ([]byte, bool) {
	u16, u32 := binary.BigEndian.Uint16, binary.BigEndian.Uint32
	switch {
	case rrtype == dns.TypeA && len(rdata) == 4, rrtype == dns.TypeAAAA && len(rdata) == 16:
		addr, _ := netip.AddrFromSlice(rdata)
		return addr.AppendTo(text), !addr.Is4In6()
	case rrtype == dns.TypeNS, rrtype == dns.TypeCNAME, rrtype == dns.TypePTR:
		text, rest, ok := appendPlainName(text, rdata)
		return text, ok && len(rest) == 0
	case rrtype == dns.TypeDS && len(rdata) == 4+32 && rdata[3] == dns.SHA256:
		return fmt.Appendf(text, "%d %d %d %X", u16(rdata), rdata[2], rdata[3], rdata[4:]), true
	case rrtype == dns.TypeRRSIG && len(rdata) > layout.RRSIGFixed && widelyKnown(u16(rdata)):
		text = fmt.Appendf(text, "%s %d %d %d ", typeName(u16(rdata)), rdata[2], rdata[3], u32(rdata[4:]))
		for _, seconds := range []uint32{u32(rdata[8:]), u32(rdata[12:])} {
			text = time.Unix(int64(seconds), 0).UTC().AppendFormat(text, "20060102150405 ")
		}
		text, signature, ok := appendPlainName(fmt.Appendf(text, "%d ", u16(rdata[16:])), rdata[layout.RRSIGFixed:])
		return base64.StdEncoding.AppendEncode(append(text, ' '), signature), ok && len(signature) > 0
	}
	return nil, false
}

// appendPlainName gives the name at the start of b, if it has labels and none of them needs an escape.
func appendPlainName(text, b []byte) (longer, rest []byte, ok bool) {
	for rest = b; len(rest) > 0 && int(rest[0]) < len(rest) && rest[0] <= layout.MaxLabel; rest = rest[1+rest[0]:] {
		if rest[0] == 0 {
			length := len(b) - len(rest) + 1
			return text, rest[1:], 1 < length && length <= layout.MaxName
		}
		label := rest[1 : 1+rest[0]]
		for _, c := range label {
			plain := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_'
			if !plain {
				return nil, nil, false
			}
		}
		text = append(append(text, label...), '.')
	}
	return nil, nil, false
}
