package zone

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// maxAliases bounds the CNAME and DNAME links that one response follows.
const maxAliases = 16

// Lookup returns the response to a question, which is the caller's to finish with an ID and EDNS.
// do is the query's DO bit. A name outside the zone is REFUSED.
//
// A server with several zones should ask the closest one that holds [dnswire.Question.Home].
func (z *Zone) Lookup(q dnswire.Question, do bool) *dnswire.Message { return z.lookup(q, do, nil) }

// LookupCovert is Lookup for a client that may read covert records.
func (z *Zone) LookupCovert(q dnswire.Question, do bool) *dnswire.Message {
	return z.lookup(q, do, &z.covert)
}

// A response is a message in the making.
type response struct {
	*dnswire.Message
	zone   *Zone
	do     bool
	covert *table // nil for an ordinary client
}

func (z *Zone) lookup(q dnswire.Question, do bool, covert *table) *dnswire.Message {
	if !q.Name.Within(z.origin) {
		return &dnswire.Message{Flags: dnswire.QR, Rcode: dns.RcodeRefused, Question: q}
	}
	r := response{&dnswire.Message{Flags: dnswire.QR | dnswire.AA, Question: q}, z, do, covert}
	for name, links := q.Name, 0; name.Within(z.origin) && links < maxAliases; links++ {
		name = r.answer(name)
	}
	return r.Message
}

// answer adds what the zone says of one name. If that is an alias, it returns the name to go on with.
func (r *response) answer(name dnswire.Name) (next dnswire.Name) {
	z, qtype := r.zone, r.Question.Type
	closest, boundary := z.locate(name)
	switch {
	case boundary == nil:
	case !boundary.cut:
		return r.redirect(name, boundary)
	case boundary.name == name && r.covertAnswer(name, name):
		return ""
	case boundary.name != name || !ParentSide(qtype):
		r.refer(boundary)
		return ""
	}
	encloser, source, holder := closest.name, name, closest
	if encloser != name {
		if len(r.covertSets(name)) == 0 {
			source = encloser.Child("*")
		}
		holder = z.node(source)
	}
	exists := holder != nil && holder.exists
	found := r.covertAnswer(name, source)
	if exists && (!found || qtype == dns.TypeANY) {
		var public bool
		next, public = r.publicAnswer(name, holder)
		found = found || public
	}
	switch {
	case !found:
		r.deny(name, encloser, exists || len(r.covertSets(source)) > 0)
	case source != name:
		r.proveExpansion(name, encloser)
	}
	return next
}

// publicAnswer adds the records of source, which is name or the wildcard that stands in for it.
func (r *response) publicAnswer(name dnswire.Name, source *node) (next dnswire.Name, found bool) {
	qtype := r.Question.Type
	for sets := source.sets; len(sets) > 0; sets = sets.rest() {
		switch rrtype := sets.rrtype(); {
		case rrtype == dns.TypeNSEC3:
		case qtype == dns.TypeRRSIG && sets.count(sigList) > 0:
			r.Answer = append(r.Answer, dnswire.RRset{Name: name, Type: dns.TypeRRSIG, TTL: sets.ttl(), Data: sets.unpack(name).Sigs})
			found = true
		case rrtype == qtype, qtype == dns.TypeANY && (r.do || rrtype != dns.TypeNSEC): // RFC 3225 §3
			set := sets.unpack(name)
			r.add(&r.Answer, set)
			r.addAddresses(set)
			found = true
		}
	}
	if cname, ok := source.find(dns.TypeCNAME); ok && !found {
		cname.Name = name
		if r.add(&r.Answer, cname) {
			next = cname.Target()
		}
		found = true
	}
	return next, found
}

// covertSets returns none to an ordinary client.
func (r *response) covertSets(name dnswire.Name) packed {
	if r.covert == nil {
		return nil
	}
	return r.covert.index.get(name).rrsets()
}

func (r *response) covertAnswer(name, source dnswire.Name) (found bool) {
	for _, set := range r.covertSets(source).unpackAll(name) {
		if set.Type == r.Question.Type || r.Question.Type == dns.TypeANY {
			found = true
			r.add(&r.Answer, set)
		}
	}
	return found
}

// redirect applies the DNAME at owner (RFC 6672 §3.2).
func (r *response) redirect(name dnswire.Name, owner *node) (next dnswire.Name) {
	dname, _ := owner.find(dns.TypeDNAME)
	r.add(&r.Answer, dname)
	next = name.Rebase(owner.name, dname.Target())
	if next == "" {
		r.Rcode = dns.RcodeYXDomain
		return ""
	}
	cname := dnswire.RRset{Name: name, Type: dns.TypeCNAME, TTL: dname.TTL, Data: [][]byte{[]byte(next)}}
	if !r.add(&r.Answer, cname) || r.Question.Type == dns.TypeCNAME || r.Question.Type == dns.TypeANY {
		return ""
	}
	return next
}

func (r *response) refer(cut *node) {
	if len(r.Answer) == 0 {
		r.Flags &^= dnswire.AA
	}
	ns, _ := cut.find(dns.TypeNS)
	r.add(&r.Authority, ns)
	r.addAddresses(ns)
	if !r.do {
		return // nor an NSK, which could not be validated
	}
	if ds, ok := cut.find(dns.TypeDS); ok && r.zone.Signed() {
		r.add(&r.Authority, ds)
	} else {
		r.proveTypes(cut.name)
	}
	if nsk, ok := cut.find(dnswire.TypeNSK); ok {
		r.add(&r.Authority, nsk)
	}
}

func (r *response) deny(name, encloser dnswire.Name, exists bool) {
	soa := r.zone.SOA()
	soa.TTL = r.zone.NegativeTTL()
	r.add(&r.Authority, soa)
	if !exists {
		r.Rcode = dns.RcodeNameError
	}
	if name == encloser {
		r.proveTypes(name)
	} else {
		r.proveAbsence(name, encloser)
	}
}

// addAddresses adds the zone's addresses for the hosts that a set names. Only NS records get glue.
func (r *response) addAddresses(set dnswire.RRset) {
	if set.Type != dns.TypeNS && set.Type != dns.TypeMX && set.Type != dns.TypeSRV {
		return
	}
	for _, rdata := range set.Data {
		host := dnswire.Target(set.Type, rdata)
		if set.Type != dns.TypeNS {
			if _, boundary := r.zone.locate(host); boundary != nil {
				continue
			}
		}
		for sets := r.zone.node(host).rrsets(); len(sets) > 0; sets = sets.rest() {
			if sets.rrtype() == dns.TypeA || sets.rrtype() == dns.TypeAAAA {
				r.add(&r.Additional, sets.unpack(host))
			}
		}
	}
}

// add puts a set in a section, and reports whether it was new there.
func (r *response) add(section *[]dnswire.RRset, set dnswire.RRset) bool {
	if _, ok := dnswire.Find(*section, set.Name, set.Type); ok {
		return false
	}
	if !r.do {
		set.Sigs = nil
	}
	*section = append(*section, set)
	return true
}
