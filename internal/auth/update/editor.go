package update

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/record"
)

// An editor changes a copy of a zone.
type editor struct {
	*zone.Builder
	origin dnswire.Name
	covert dnswire.Covert
}

// apply makes one change. Those that would leave the zone without its SOA or NS records are ignored
// (RFC 2136 §3.4.2).
func (e editor) apply(r record.Record) error {
	vital := r.Name == e.origin && (r.Type == dns.TypeSOA || r.Type == dns.TypeNS)
	switch {
	case r.Class == dns.ClassINET:
		return e.add(r)
	case r.Type == dns.TypeANY:
		return e.removeName(r.Name)
	case r.Class == dns.ClassANY && !vital:
		e.RemoveSet(r.Name, r.Type)
	case r.Class == dns.ClassNONE:
		if set, _ := e.Find(r.Name, r.Type); !vital || len(set.Data) > 1 {
			e.Remove(r.Set())
		}
	}
	return nil
}

func (e editor) removeName(name dnswire.Name) error {
	sets := e.At(name)
	e.RemoveName(name)
	for _, set := range sets {
		if name == e.origin && (set.Type == dns.TypeSOA || set.Type == dns.TypeNS) {
			if err := e.Add(set); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e editor) add(r record.Record) error {
	clashes := func(s dnswire.RRset) bool { return (s.Type == dns.TypeCNAME) != (r.Type == dns.TypeCNAME) }
	if !e.covert.Has(r.Type) && slices.ContainsFunc(e.At(r.Name), clashes) {
		return nil
	}
	set := r.Set()
	switch r.Type {
	case dns.TypeSOA:
		if soa, _ := zone.ParseTimers(r.Data); r.Name != e.origin || !zone.Newer(soa.Serial, e.serial()) {
			return nil
		}
	case dns.TypeCNAME, dns.TypeDNAME:
	default: // the new record's TTL becomes the whole set's
		old, _ := e.Find(r.Name, r.Type)
		if old.TTL == set.TTL && len(old.Sigs) == 0 {
			return e.Add(set) // which spares a large set from being built again for each record
		}
		set.Data = slices.Concat(old.Data, set.Data)
	}
	return e.Replace(set)
}

func (e editor) serial() uint32 {
	set, _ := e.Find(e.origin, dns.TypeSOA)
	soa, _ := zone.ParseTimers(set.Data[0])
	return soa.Serial
}

// advanceSerial adds one, unless the update has moved the serial itself (RFC 2136 §3.6, §7.11).
func (e editor) advanceSerial(from uint32) {
	if e.serial() == from {
		e.SetSerial(max(from+1, 1))
	}
}
