package dnstest

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/signer"
)

const (
	defaultTTL = 3600
	maxAliases = 32
)

// A hierarchy holds the zones by name, and always the root.
type hierarchy map[dnswire.Name]*plan

func (h hierarchy) closest(name dnswire.Name) *plan {
	return cmp.Or(zone.Closest(h, name), h[dnswire.Root])
}

// names lists the zones, parents before their children.
func (h hierarchy) names() []dnswire.Name {
	return slices.SortedFunc(maps.Keys(h), dnswire.Name.Compare)
}

// build returns a copy in which each zone is complete and signed. Children go first, since a parent
// signs their DS records.
func (h hierarchy) build(servers []*server) (hierarchy, error) {
	built := maps.Clone(h)
	for _, name := range slices.Backward(h.names()) {
		p := *h[name]
		if err := built.buildZone(&p, servers); err != nil {
			return nil, fmt.Errorf("zone %s: %w", name, err)
		}
		built[name] = &p
	}
	return built, nil
}

func (h hierarchy) buildZone(p *plan, servers []*server) (err error) {
	b := zone.NewBuilder(p.name, dnswire.Covert{})
	records := slices.Clone(p.records)
	if !p.presigned {
		records, err = zone.Records(fmt.Sprintf("@ %d SOA ns. hostmaster. 1 3600 600 86400 300", defaultTTL), p.name)
		if err != nil {
			return err
		}
		records = append(slices.DeleteFunc(append(records, h.implied(p, servers)...), p.defines), p.records...)
	}
	for _, set := range records {
		if err := b.Add(set); err != nil {
			return err
		}
	}
	p.zone, err = b.Zone()
	if err != nil {
		return err
	}
	if len(p.keys) > 0 {
		p.zone, err = signer.Sign(context.Background(), p.zone, signer.Options{Keys: p.keys, Validity: p.validity, NSEC3: p.nsec3})
		if err != nil {
			return err
		}
	}
	p.ds, err = p.makeDS()
	return err
}

// defines reports whether the zone's text has its own say on a set. One address speaks for both families.
func (p *plan) defines(set dnswire.RRset) bool {
	address := func(s dnswire.RRset) bool { return s.Type == dns.TypeA || s.Type == dns.TypeAAAA }
	return slices.ContainsFunc(p.records, func(own dnswire.RRset) bool {
		return own.Name == set.Name && (own.Type == set.Type && set.Type != dnswire.TypeNSK || address(own) && address(set))
	})
}

// implied returns the records that follow for a zone from the servers and the other zones.
func (h hierarchy) implied(p *plan, servers []*server) []dnswire.RRset {
	sets := []dnswire.RRset{nsRecords(servers, p.name), p.collidingKeys()}
	if p.name == dnswire.Root {
		sets = append(sets, nskRecord(p.name, p.nsk))
	}
	for _, s := range servers {
		if h.closest(s.name) == h[p.name] {
			sets = append(sets, s.addressRecords()...)
		}
		for _, addr := range s.addrs {
			if owner := h.reverseOwner(addr.Addr()); s.reverseKey != nil && !p.noReverseKeys && h.closest(owner.Parent()) == h[p.name] {
				sets = append(sets, nskRecord(owner, s.reverseKey))
			}
		}
	}
	for _, name := range h.names() {
		if child := h[name]; name != dnswire.Root && !child.undelegated && h.closest(name.Parent()) == h[p.name] {
			sets = append(sets, p.delegation(child, servers)...)
		}
	}
	return slices.DeleteFunc(sets, func(s dnswire.RRset) bool { return len(s.Data) == 0 })
}

func (p *plan) delegation(child *plan, servers []*server) []dnswire.RRset {
	ns := nsRecords(servers, child.name)
	sets := []dnswire.RRset{ns, nskRecord(child.name, child.nsk)}
	if len(p.keys) > 0 {
		sets = append(sets, child.ds)
	}
	for _, s := range servers {
		named := func(set dnswire.RRset) bool {
			return set.Name == child.name && set.Type == dns.TypeNS && set.Target() == s.name
		}
		listed := slices.ContainsFunc(p.records, named) || !p.defines(ns) && slices.Contains(s.zones, child.name)
		// As in the real root zone, every server of a top-level zone has glue.
		if listed && !child.noGlue && (s.name.Within(child.name) || p.name == dnswire.Root) {
			sets = append(sets, s.addressRecords()...)
		}
	}
	return sets
}

func nsRecords(servers []*server, name dnswire.Name) dnswire.RRset {
	set := dnswire.RRset{Name: name, Type: dns.TypeNS, TTL: defaultTTL}
	for _, s := range serversOf(servers, name) {
		set.Data = append(set.Data, []byte(s.name))
	}
	return set
}

// reverseOwner returns the reverse name of an address, or where the CNAMEs there lead (RFC 2317).
func (h hierarchy) reverseOwner(addr netip.Addr) dnswire.Name {
	name := dnswire.Name(layout.ReverseName(addr))
	for range maxAliases {
		alias, ok := dnswire.Find(h.closest(name).records, name, dns.TypeCNAME)
		if !ok {
			break
		}
		name = alias.Target()
	}
	return name
}

// resolve answers from all the zones at once, following aliases between them.
func (h hierarchy) resolve(q dnswire.Question, do bool) *dnswire.Message {
	m := &dnswire.Message{Flags: dnswire.QR | dnswire.RA, Question: q}
	for range maxAliases {
		part := h.closest(q.Home()).zone.Lookup(q, do)
		m.Rcode, m.Additional = part.Rcode, part.Additional
		m.Answer = merge(m.Answer, part.Answer)
		q.Name = chainEnd(part)
		_, aliased := dnswire.Find(part.Answer, part.Question.Name, dns.TypeCNAME)
		finished := !aliased || q.Type == dns.TypeCNAME || q.Type == dns.TypeANY
		referral := slices.ContainsFunc(part.Authority, func(s dnswire.RRset) bool { return s.Type == dns.TypeNS })
		if finished && referral {
			break // to a zone that doesn't exist
		}
		m.Authority = merge(m.Authority, slices.DeleteFunc(part.Authority, func(s dnswire.RRset) bool {
			return !finished && s.Type != dns.TypeNSEC && s.Type != dns.TypeNSEC3
		}))
		if finished {
			return m
		}
	}
	return &dnswire.Message{Flags: m.Flags, Rcode: dns.RcodeServerFailure, Question: m.Question}
}

// chainEnd returns the name that the aliases in a response lead to.
func chainEnd(m *dnswire.Message) dnswire.Name {
	name := m.Question.Name
	for _, set := range m.Answer {
		if set.Name == name && set.Type == dns.TypeCNAME {
			name = set.Target()
		}
	}
	return name
}

func merge(sets, more []dnswire.RRset) []dnswire.RRset {
	for _, set := range more {
		if _, ok := dnswire.Find(sets, set.Name, set.Type); !ok {
			sets = append(sets, set)
		}
	}
	return sets
}
