package zone

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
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
		expanded, err := layout.Of(set.Type).Expand(rdata, 0)
		if err != nil || !bytes.Equal(expanded, rdata) || len(rdata) > dns.MaxMsgSize || set.Type == dns.TypeOPT || set.Type == dns.TypeTSIG {
			return errors.New("the data is malformed for this type")
		}
	}
	return nil
}

// checkRoom finds what is wrong with one more record or signature beside the others of its owner.
func checkRoom(n *node, rrtype uint16, l part, rdata []byte) error {
	const overhead = 10 // of a record in a message, over that in a list: a pointer to the owner, type, class and TTL
	size, types, isNew := dnswire.HeaderLen+len(n.name)+4+overhead+2+len(rdata), 0, true
	for set := n.sets; len(set) > 0; set = set.rest() {
		types++
		other, both := set.rrtype(), l == dataList && set.count(dataList) > 0
		switch {
		case other == rrtype && both && (rrtype == dns.TypeSOA || rrtype == dns.TypeCNAME || rrtype == dns.TypeDNAME):
			return errors.New("a name can have only one record of this type")
		case other == rrtype:
			size, isNew = size+set.size(l)+overhead*set.count(l), false
		case both && (excludes(rrtype, other) || excludes(other, rrtype)):
			return fmt.Errorf("the name already has %s data, and a CNAME must stand alone", dnswire.TypeString(other))
		}
	}
	switch {
	case size > dns.MaxMsgSize:
		return errors.New("the records of this name and type are too large for any DNS message")
	case isNew && types >= maxTypes:
		return fmt.Errorf("the name has more than %d types of record", maxTypes)
	}
	return nil
}

// excludes reports whether the first type forbids the second at its name (RFC 4035 §2.5).
func excludes(first, second uint16) bool {
	return first == dns.TypeCNAME && !slices.Contains([]uint16{dns.TypeCNAME, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeKEY}, second)
}
