package recordtext

import (
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// leastFields is for the types whose last fields miekg/dns lets one leave out, though no other server does.
// TLSA and ZONEMD may lack their digest, as DS may.
var leastFields = map[uint16]int{dns.TypeSOA: 7, dns.TypeTLSA: 3, dns.TypeSMIMEA: 4, dns.TypeZONEMD: 3}

// parseByLibrary has miekg/dns read a record's data.
func parseByLibrary(rrtype uint16, fields []string, origin string) ([]byte, error) {
	if len(fields) < leastFields[rrtype] {
		return nil, fmt.Errorf("bad %s: the data ends too soon", typeName(rrtype))
	}
	data := strings.Join(fields, " ")
	if _, ok := appendUnescaped(nil, data); !ok { // miekg/dns would make some other byte of it
		return nil, fmt.Errorf("bad %s: %s", typeName(rrtype), EscapeRule)
	}
	text := ". 0 IN " + dns.Type(rrtype).String() + " " + data + "\n"
	parser := dns.NewZoneParser(strings.NewReader(text), dnswire.Name(origin).String(), "")
	rr, ok := parser.Next()
	if !ok {
		return nil, withoutPosition(parser.Err())
	}
	if hip, ok := rr.(*dns.HIP); ok {
		hip.HitLength = uint8(len(hip.Hit) / 2) // miekg/dns overflows before it divides
	}
	rdata, err := dnswire.Rdata(rr)
	if err != nil {
		return nil, fmt.Errorf("bad data: %w", errors.Unwrap(err))
	}
	return rdata, nil
}

// withoutPosition strips miekg/dns's position from its error, since that is not the position in the file.
func withoutPosition(err error) error {
	text := strings.TrimPrefix(fmt.Sprint(err), "dns: ")
	if i := strings.LastIndex(text, " at line: "); i >= 0 {
		text = text[:i]
	}
	return errors.New(text)
}
