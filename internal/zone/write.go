package zone

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/recordtext"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

// Write gives the zone as a file that any server loads, one record a line. The covert records come
// last, behind a mark that makes them comments to other servers.
func (z *Zone) Write(w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	for _, t := range []struct {
		sets iter.Seq[dnswire.RRset]
		mark string
	}{{z.All(), ""}, {z.Covert(), zonetext.CovertMark}} {
		for set := range t.sets {
			if _, err := out.Write(appendSet(out.AvailableBuffer(), t.mark, set)); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

// Format gives a line for each record and each signature of a set. A record takes the generic form
// of RFC 3597 unless its type is widely known and its readable form reads back as the same bytes.
func Format(set dnswire.RRset) string { return string(appendSet(nil, "", set)) }

func appendSet(text []byte, mark string, set dnswire.RRset) []byte {
	owner := set.Name.String()
	if strings.HasPrefix(owner, "$") || looksLikeComment(owner) {
		owner = `\` + owner // or it would not be read as a name
	}
	write := func(rrtype uint16, list [][]byte) {
		for _, rdata := range list {
			text = strconv.AppendUint(append(append(append(text, mark...), owner...), '\t'), uint64(set.TTL), 10)
			text = append(append(append(text, "\tIN\t"...), typeName(rrtype)...), '\t')
			if common, ok := appendCommonData(text, rrtype, rdata); ok {
				text = common
			} else {
				text = append(text, formatData(rrtype, rdata)...)
			}
			text = append(text, '\n')
		}
	}
	write(set.Type, set.Data)
	write(dns.TypeRRSIG, set.Sigs)
	return text
}

func formatData(rrtype uint16, rdata []byte) string {
	if widelyKnown(rrtype) {
		rr := dnswire.RRset{Name: dnswire.Root, Type: rrtype, Data: [][]byte{rdata}}.RRs()[0]
		for e, err := range zonetext.Entries(strings.TrimPrefix(rr.String(), rr.Header().String())) {
			if err != nil {
				break
			}
			spellTypes(rrtype, e.Fields)
			spellKeys(rrtype, e.Fields)
			if again, err := new(recordtext.Parser).Data(rrtype, e.Fields, string(dnswire.Root)); err == nil && bytes.Equal(again, rdata) {
				return strings.Join(e.Fields, " ")
			}
		}
	}
	return strings.TrimSpace(fmt.Sprintf(`\# %d %x`, len(rdata), rdata))
}

// spellTypes rewrites the types that a record's fields name so that every parser knows them.
func spellTypes(rrtype uint16, fields []string) {
	switch rrtype {
	case dns.TypeRRSIG:
		fields = fields[:min(1, len(fields))]
	case dns.TypeNSEC:
		fields = fields[min(1, len(fields)):]
	case dns.TypeNSEC3:
		fields = fields[min(5, len(fields)):]
	default:
		return
	}
	for i, field := range fields {
		if named, err := ParseType(field); err == nil {
			fields[i] = typeName(named)
		}
	}
}

// spellKeys gives a number in place of the SVCB key "ohttp", which BIND 9.18 doesn't know.
func spellKeys(rrtype uint16, fields []string) {
	if rrtype != dns.TypeSVCB && rrtype != dns.TypeHTTPS {
		return
	}
	for i, field := range fields {
		if i >= 2 && (strings.HasPrefix(field, "ohttp") || strings.HasPrefix(field, "mandatory=")) {
			fields[i] = strings.Replace(field, "ohttp", "key8", 1)
		}
	}
}

func typeName(rrtype uint16) string {
	if widelyKnown(rrtype) {
		return dns.TypeToString[rrtype]
	}
	return "TYPE" + strconv.Itoa(int(rrtype))
}

func widelyKnown(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeA, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeHINFO, dns.TypeMX, dns.TypeTXT,
		dns.TypeRP, dns.TypeAAAA, dns.TypeLOC, dns.TypeSRV, dns.TypeNAPTR, dns.TypeDNAME, dns.TypeDS, dns.TypeSSHFP,
		dns.TypeRRSIG, dns.TypeNSEC, dns.TypeDNSKEY, dns.TypeNSEC3, dns.TypeNSEC3PARAM, dns.TypeTLSA, dns.TypeCDS,
		dns.TypeCDNSKEY, dns.TypeZONEMD, dns.TypeSVCB, dns.TypeHTTPS, dns.TypeSPF, dns.TypeURI, dns.TypeCAA:
		return true
	}
	return false
}
