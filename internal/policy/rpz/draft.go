package rpz

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

const (
	maxSize     = 1 << 30 // of a table's entries
	maxRecords  = 1000    // of one rule
	maxReported = 10      // of the bad lines
)

var errOtherZone = errors.New("this is the text of another zone")

// badLines are those of a zone's text that have been left out.
type badLines struct {
	count int
	first []error
}

func (b *badLines) add(fault error) {
	b.count++
	if len(b.first) < maxReported {
		b.first = append(b.first, fault)
	}
}

// A draft is a version of a zone that is being read, from a text or a transfer.
type draft struct {
	origin   dnswire.Name
	covert   dnswire.Covert
	table    *table
	soa      dnswire.RRset
	scratch  record
	badLines badLines
	result   *rules // once finished
}

func newDraft(origin dnswire.Name, covert dnswire.Covert) *draft {
	return &draft{origin: origin, covert: covert, table: newTable(0, 0)}
}

// encode returns nil for a record that is no part of any rule.
func (d *draft) encode(set dnswire.RRset) record {
	switch set.Type {
	case removed, dns.TypeSOA, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeDS, dns.TypeDNSKEY, dns.TypeOPT:
		return nil
	}
	if !set.Name.Below(d.origin) || len(set.Data) == 0 || d.covert.Has(set.Type) {
		return nil
	}
	d.scratch = appendRecord(d.scratch[:0], set.Name.Rebase(d.origin, dnswire.Root), set.Type, set.TTL, set.Data[0])
	return d.scratch
}

func (d *draft) Add(set dnswire.RRset) error {
	if outside := !set.Name.Within(d.origin); outside && set.Type == dns.TypeSOA && len(d.soa.Data) == 0 {
		return fmt.Errorf("%w: %s is outside the zone %s; give the zone that name in the settings", errOtherZone, set.Name, d.origin)
	} else if outside {
		return fmt.Errorf("%s %w %s; write a rule's name without a final dot, and no other $ORIGIN", set.Name, zone.ErrOutside, d.origin)
	}
	if set.Type == dns.TypeSOA && set.Name == d.origin {
		d.soa = set
	}
	r := d.encode(set)
	if r == nil {
		return nil
	}
	if err := zone.CheckData(set); err != nil {
		return fmt.Errorf("%s: %w", set.Name, err)
	}
	if d.table.add(r) >= maxRecords {
		return fmt.Errorf("%s has more than %d records; remove some", set.Name, maxRecords)
	}
	if len(d.table.entries) > maxSize {
		return fmt.Errorf("the rules take more than %d MiB; split the zone", maxSize>>20)
	}
	return nil
}

func (d *draft) Remove(set dnswire.RRset) {
	if r := d.encode(set); r != nil {
		d.table.remove(r)
	}
}

func (d *draft) Finish(soa dnswire.RRset) error {
	if len(soa.Data) == 0 && d.badLines.count > 0 { // the SOA record is likely the first of them
		return d.badLines.first[0]
	}
	// An empty file must not pass for a zone without rules.
	if len(soa.Data) == 0 {
		return errors.New(`the zone has no SOA record; begin it with "@ SOA localhost. nobody.invalid. 1 3600 600 604800 60"`)
	}
	if _, ok := zone.ParseTimers(soa.Data[0]); !ok {
		return errors.New("the zone's SOA record is malformed")
	}
	d.result = &rules{soa: soa, table: d.table.compacted(), badLines: d.badLines}
	d.result.index()
	if d.result.count == 0 && d.badLines.count > 0 {
		return fmt.Errorf("no rule can be used: %w", d.badLines.first[0])
	}
	return nil
}

func (rs *rules) timers() zone.Timers {
	soa, _ := zone.ParseTimers(rs.soa.Data[0]) // Finish has checked it
	return soa
}

func (d *draft) scanner() zone.Scanner {
	return zone.Scanner{Origin: d.origin, Covert: d.covert, Add: d.Add, Skip: d.badLines.add}
}

func readFile(path string, origin dnswire.Name, covert dnswire.Covert) (*rules, error) {
	d := newDraft(origin, covert)
	if err := d.scanner().File(path); err != nil {
		return nil, err
	}
	if err := d.Finish(d.soa); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return d.result, nil
}
