package zone

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// maxTypes bounds the RRsets at one name, all of which are copied when one changes.
const maxTypes = 128

// checkRecords finds what is wrong with records whatever else the zone holds.
func (b *Builder) checkRecords(set dnswire.RRset) error {
	switch apex := set.Name == b.origin; {
	case !set.Name.Within(b.origin):
		return fmt.Errorf("the name is outside the zone %s", b.origin)
	case IsMeta(set.Type):
		return errors.New("this type belongs in messages, not in a zone")
	case set.Type == dns.TypeSOA && !apex:
		return fmt.Errorf("an SOA record belongs at the apex, %s", b.origin)
	case set.Type == dns.TypeDS && apex, set.Type == dnswire.TypeNSK && apex && b.origin != dnswire.Root:
		return errors.New("this record is not used at a zone's own apex: move it to the delegation in the parent zone")
	}
	return CheckData(set)
}

// IsMeta reports whether a type belongs in messages alone, and in no zone (RFC 6895 §3.1).
func IsMeta(rrtype uint16) bool {
	return rrtype == 0 || rrtype == dns.TypeOPT || 128 <= rrtype && rrtype <= 255
}

// CheckData makes sure that the records come out of a message as they went in.
func CheckData(set dnswire.RRset) error {
	for _, rdata := range set.Data {
		one := dnswire.RRset{Name: dnswire.Root, Type: set.Type, Data: [][]byte{rdata}}
		m, err := dnswire.Parse((&dnswire.Message{Answer: []dnswire.RRset{one}}).Append(make([]byte, 0, 32+len(rdata))))
		if err != nil || len(m.Answer) != 1 || !bytes.Equal(m.Answer[0].Data[0], rdata) {
			return errors.New("the data is malformed for this type")
		}
	}
	return nil
}

// checkSet finds what is wrong with a whole RRset beside the others of its owner. size is what its
// records, or its signatures, take in a message.
func checkSet(set dnswire.RRset, size int, others []dnswire.RRset) error {
	if len(set.Data) > 1 && (set.Type == dns.TypeSOA || set.Type == dns.TypeCNAME || set.Type == dns.TypeDNAME) {
		return errors.New("a name can have only one record of this type")
	}
	if dnswire.HeaderLen+len(set.Name)+4+size > dns.MaxMsgSize {
		return errors.New("the records of this name and type are too large for any DNS message")
	}
	if len(others) >= maxTypes && !slices.ContainsFunc(others, func(other dnswire.RRset) bool { return other.Type == set.Type }) {
		return fmt.Errorf("the name has more than %d types of record", maxTypes)
	}
	for _, other := range others {
		if len(set.Data) > 0 && len(other.Data) > 0 && (excludes(set.Type, other.Type) || excludes(other.Type, set.Type)) {
			return fmt.Errorf("the name already has %s data, and a CNAME must stand alone", dnswire.TypeString(other.Type))
		}
	}
	return nil
}

// excludes reports whether the first type forbids the second at its name (RFC 4035 §2.5).
func excludes(first, second uint16) bool {
	return first == dns.TypeCNAME && !slices.Contains([]uint16{dns.TypeCNAME, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeKEY}, second)
}
