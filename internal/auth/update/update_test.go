package update

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/record"
)

func TestApply(t *testing.T) {
	origin, www, outside := dnswire.MustName("example."), dnswire.MustName("www.example."), dnswire.MustName("test.")
	before, err := zone.Parse("@ SOA ns. hostmaster. 7 1 1 1 1\n@ NS ns.\nwww A 192.0.2.1", origin, dnswire.Covert{})
	if err != nil {
		t.Fatal(err)
	}
	rr := func(name dnswire.Name, class, rrtype uint16, data ...byte) record.Record {
		return record.Record{Name: name, Class: class, Type: rrtype, Data: data}
	}
	type records = []record.Record
	const in, all, none, covert = dns.ClassINET, dns.ClassANY, dns.ClassNONE, dnswire.FirstCovertType
	add := rr(www, in, dns.TypeA, 192, 0, 2, 2)
	for _, tc := range []struct {
		name                   string
		prerequisites, changes records
		want                   string // the rcode of a rejection, or the new serial and the count of addresses
	}{
		{"add", nil, records{add}, "serial 8, 2 A"},
		{"delete a record", nil, records{rr(www, none, dns.TypeA, 192, 0, 2, 1)}, "serial 8, 0 A"},
		{"delete a name", nil, records{rr(www, all, dns.TypeANY)}, "serial 8, 0 A"},
		{"the apex keeps its NS", nil, records{rr(origin, all, dns.TypeNS)}, "serial 7, 1 A"},
		{"no CNAME beside data", nil, records{rr(www, in, dns.TypeCNAME, 0)}, "serial 7, 1 A"},
		{"an absent covert set counts as a change", nil, records{rr(www, all, covert)}, "serial 8, 1 A"},
		{"one change outside the zone", nil, records{add, rr(outside, all, dns.TypeA)}, "NOTZONE"},
		{"malformed data", nil, records{rr(www, in, dns.TypeA, 192)}, "FORMERR"},
		{"prerequisite met", records{rr(www, all, dns.TypeA)}, records{add}, "serial 8, 2 A"},
		{"covert prerequisite ignored", records{rr(www, all, covert)}, records{add}, "serial 8, 2 A"},
		{"name in use", records{rr(www, none, dns.TypeANY)}, records{add}, "YXDOMAIN"},
		{"set differs", records{add}, records{add}, "NXRRSET"},
	} {
		var got string
		if after, rejection := Apply(before, dnswire.Covert{}, record.Sections{Answer: tc.prerequisites, Authority: tc.changes}); rejection != nil {
			got = dnswire.RcodeString(rejection.Rcode)
		} else {
			addresses, _ := after.Find(www, dns.TypeA)
			got = fmt.Sprintf("serial %d, %d A", after.Serial(), len(addresses.Data))
		}
		if got != tc.want {
			t.Errorf("%s: got %s, want %s", tc.name, got, tc.want)
		}
	}
}

func TestManyRecordsForOneSetCostInProportion(t *testing.T) {
	origin := dnswire.MustName("example.")
	before, err := zone.Parse("@ SOA ns. hostmaster. 7 1 1 1 1", origin, dnswire.Covert{})
	if err != nil {
		t.Fatal(err)
	}
	const count = 1000
	var m record.Sections
	for i := range count {
		m.Authority = append(m.Authority, record.Record{Name: origin, Class: dns.ClassINET, Type: dns.TypeA, Data: []byte{10, 0, byte(i >> 8), byte(i)}})
	}
	allocations := testing.AllocsPerRun(1, func() {
		after, _ := Apply(before, dnswire.Covert{}, m)
		if set, _ := after.Find(origin, dns.TypeA); len(set.Data) != count {
			t.Errorf("%d records", len(set.Data))
		}
	})
	if allocations > 50*count {
		t.Errorf("%v allocations", allocations)
	}
}
