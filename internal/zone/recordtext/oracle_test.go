package recordtext

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/zone/zonetext"
)

const origin = "\x07Example\x00"

// libraryIsWrong knows the data of which miekg/dns makes other bytes than BIND.
func libraryIsWrong(rrtype uint16, text string, rdata []byte) bool {
	switch rrtype {
	case dns.TypeNXT, dns.TypeLOC, dns.TypeISDN, dns.TypeAMTRELAY, dns.TypeX25:
		return true
	case dns.TypeNSEC3: // a long salt, or a hash other than SHA-1
		return rdata[4] > 127 || rdata[0] != dns.SHA1
	case dns.TypeRRSIG, dns.TypeSIG: // a date at which the field has wrapped
		for _, date := range strings.Fields(text) {
			if len(date) >= 14 && isDigit(date[0]) && (date < "1970" || date > "2106") {
				return true
			}
		}
	case dns.TypeSVCB, dns.TypeHTTPS: // a key that has a name, given by its number
		return strings.Contains(text, "mandatory") && strings.Contains(text, "key")
	}
	return false
}

// FuzzAgreesWithLibrary checks that text which both readers accept gives the same bytes.
func FuzzAgreesWithLibrary(f *testing.F) {
	seeds, err := os.ReadFile("../testdata/types.txt")
	if err != nil {
		f.Fatal(err)
	}
	for line := range strings.Lines(string(seeds)) {
		text, _, _ := strings.Cut(line, " =>")
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for e, err := range zonetext.Entries(text) {
			if err != nil {
				return
			}
			rrtype, _ := ParseType(e.Fields[0])
			ours, err := new(Parser).Data(rrtype, e.Fields[1:], origin)
			if err != nil || syntaxes[rrtype] == nil || len(ours) == 0 || e.Fields[1] == `\#` || libraryIsWrong(rrtype, text, ours) {
				continue
			}
			if theirs, err := parseByLibrary(rrtype, e.Fields[1:], origin); err == nil && !bytes.Equal(ours, theirs) {
				t.Errorf("%q: got %x, and miekg/dns %x", e.Fields, ours, theirs)
			}
		}
	})
}
