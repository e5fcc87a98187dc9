// Package update applies a dynamic update to a zone (RFC 2136). It neither checks who is asking nor
// saves the result. Nothing in an outcome depends on which covert records the zone holds, but for
// the size limit of a covert RRset.
package update

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/record"
)

// A Rejection is the reason why an update changed nothing.
type Rejection struct {
	Rcode  int
	Reason string
}

func reject(rcode int, r record.Record, reason string) *Rejection {
	return &Rejection{rcode, fmt.Sprintf("%s %s: %s", r.Name, dnswire.TypeString(r.Type), reason)}
}

// Apply returns the zone with all the changes of a message or, if they come to nothing, z itself.
func Apply(z *zone.Zone, covert dnswire.Covert, m record.Sections) (*zone.Zone, *Rejection) {
	if rejection := checkPrerequisites(z, covert, m.Answer); rejection != nil {
		return nil, rejection
	}
	for _, r := range m.Authority {
		if rejection := screen(z, covert, r); rejection != nil {
			return nil, rejection
		}
	}
	e := editor{z.Edit(), z.Origin(), covert}
	for _, r := range m.Authority {
		if err := e.apply(r); err != nil {
			return nil, &Rejection{dns.RcodeRefused, err.Error()}
		}
	}
	// Naming a covert type counts as a change even if it is none, or the serial would tell whether
	// the record was there. A signed zone's serial can't move at all.
	changed := slices.ContainsFunc(m.Authority, func(r record.Record) bool {
		return covert.Has(r.Type) || !slices.EqualFunc(z.At(r.Name), e.At(r.Name), zone.SameSet)
	})
	if changed && !z.Signed() {
		e.advanceSerial(z.Serial())
		if err := e.RenewDigests(); err != nil {
			return nil, &Rejection{dns.RcodeServerFailure, err.Error()}
		}
	}
	next, err := e.Zone()
	switch {
	case err != nil:
		return nil, &Rejection{dns.RcodeServerFailure, err.Error()}
	case !changed && z.SameCovert(next):
		return z, nil
	}
	return next, nil
}

// screen is the prescan of RFC 2136 §3.4.1, and this server's policy.
func screen(z *zone.Zone, covert dnswire.Covert, r record.Record) *Rejection {
	wholeName := r.Class == dns.ClassANY && r.Type == dns.TypeANY
	switch {
	case !r.Name.Within(z.Origin()):
		return reject(dns.RcodeNotZone, r, "the name is outside the zone")
	case zone.IsMeta(r.Type) && !wholeName,
		r.Class != dns.ClassINET && r.Class != dns.ClassANY && r.Class != dns.ClassNONE,
		r.Class != dns.ClassINET && r.TTL != 0,
		r.Class == dns.ClassANY && len(r.Data) > 0,
		r.Class == dns.ClassINET && !decodes(r):
		return reject(dns.RcodeFormatError, r, "malformed change")
	case covert.Has(r.Type), wholeName && len(z.At(r.Name)) == 0:
	case z.Signed():
		return reject(dns.RcodeRefused, r, "a signed zone takes updates to covert records only: change its source and sign it again")
	case r.Type == dns.TypeRRSIG || r.Type == dns.TypeNSEC || r.Type == dns.TypeNSEC3:
		return reject(dns.RcodeRefused, r, "only a signer makes these records")
	}
	return nil
}

// decodes keeps out data for which secondaries would refuse the whole zone.
func decodes(r record.Record) bool {
	if _, known := dns.TypeToRR[r.Type]; !known || r.Type == dns.TypeNULL || r.Type == dns.TypeAPL {
		return true
	}
	header := dns.RR_Header{Name: ".", Rrtype: r.Type, Class: dns.ClassINET, Rdlength: uint16(len(r.Data))}
	_, _, err := dns.UnpackRRWithHeader(header, r.Data, 0)
	return err == nil && len(r.Data) > 0
}
