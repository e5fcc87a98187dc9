package ddr

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// Info is what a resolver says of itself to the clients of one view (RFC 9606).
type Info struct {
	Names       []dnswire.Name           // the resolver's own, besides those of the certificate
	Certificate func() *x509.Certificate // the one now in service; nil: none

	Minimises      bool
	ExtendedErrors []uint16 // in any order
	URL            string   // of at most 247 bytes; empty: none
}

// Answer returns the one RESINFO record, if the question asks for that at a name of the resolver (§3).
func (i *Info) Answer(q dnswire.Question) (dnswire.RRset, bool) {
	if q.Type != dns.TypeRESINFO || !i.isOwn(q.Name) {
		return dnswire.RRset{}, false
	}
	var rdata []byte
	add := func(pair string) { rdata = append(append(rdata, byte(len(pair))), pair...) }
	if i.Minimises {
		add("qnamemin")
	}
	add("exterr=" + spellRanges(i.ExtendedErrors))
	if i.URL != "" {
		add("infourl=" + i.URL)
	}
	return dnswire.RRset{Name: q.Name, Type: q.Type, TTL: ttl, Data: [][]byte{rdata}}, true
}

func (i *Info) isOwn(name dnswire.Name) bool {
	return name == Owner.Parent() || slices.Contains(i.Names, name) ||
		i.Certificate != nil && i.Certificate().VerifyHostname(name.String()) == nil
}

// spellRanges writes numbers as "3,15-17" (§5).
func spellRanges(codes []uint16) string {
	var ranges []string
	for codes = slices.Compact(slices.Sorted(slices.Values(codes))); len(codes) > 0; {
		n := 1
		for n < len(codes) && codes[n] == codes[n-1]+1 {
			n++
		}
		text := fmt.Sprint(codes[0])
		if n > 1 {
			text += fmt.Sprint("-", codes[n-1])
		}
		ranges, codes = append(ranges, text), codes[n:]
	}
	return strings.Join(ranges, ",")
}
