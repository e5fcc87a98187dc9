package resolver

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/upstream"
)

// A reply is a response that has been classified and scrubbed. Lookups share it, so it never changes.
type reply struct {
	upstream.Reply
	class
	query *upstream.Query // what was asked, of whom, and about which zone

	// contested marks a reply that lacks the query's subnet, while the same question is in flight for
	// other subnets. A forger would have had a chance at each of those queries (RFC 7871 §11.2).
	contested bool
}

// receive is the one way in: every response passes here before anything is taken from it. Only the
// reply to a relayed envelope does not, since nothing is.
func (r *Resolver) receive(q *upstream.Query, raw upstream.Reply) *reply {
	covert := r.cache.Covert()
	got := &reply{Reply: raw, class: classify(q, *raw.Message, covert), query: q}
	if dropped := scrub(raw.Message, q.Zone, covert); dropped > 0 {
		r.covertDropped.Add(uint64(dropped))
	}
	return got
}

// scrub drops covert records, which it counts, and all records outside the zone that the server was
// asked about.
func scrub(m *dnswire.Message, zone dnswire.Name, covert dnswire.Covert) (covertRecords int) {
	for _, section := range [...]*[]dnswire.RRset{&m.Answer, &m.Authority, &m.Additional} {
		clean, dropped := covert.Strip(*section)
		*section = slices.DeleteFunc(clean, func(set dnswire.RRset) bool { return !set.Name.Within(zone) })
		covertRecords += dropped
	}
	return covertRecords
}

// upgraded reports whether the reply came by an encrypted transport that sotto found for itself.
func (r *reply) upgraded() bool { return r.query.Upgrade && r.Via.Encrypted() }

// describeFault completes the words "the server ...".
func (r *reply) describeFault() string {
	switch r.fault {
	case referralOutside:
		return "is lame: it refers to a zone outside this one"
	case referralToSelf:
		return "is lame: it refers to no zone below this one"
	}
	return "answers " + dnswire.RcodeString(r.Rcode)
}

// answer returns what the reply says to a question, and nothing else.
func (r *reply) answer(q dnswire.Question) *dnswire.Answer {
	zone := r.query.Zone
	kind, records := extract(r.Message, zone, q)
	a := &dnswire.Answer{Question: q, Kind: kind, Records: records}
	if len(records) > 0 && records[0].Name != q.Name {
		a = underDNAME(q, records[0]) // the server's own CNAME is unsigned, so it is not used
	}
	a.Zone, a.Server = zone, r.query.To.Addr.Addr()
	// The proof that a cut has no DS needs no SOA, so one that has lost its signature must not spoil it.
	soa, hasSOA := soaAbove(r.Message, zone, q.Name)
	spoils := q.Type == dns.TypeDS && soa.Name != q.Name && len(soa.Sigs) == 0 && slices.ContainsFunc(r.Authority, isProof)
	if hasSOA && a.Negative() && !spoils {
		a.Authority = []dnswire.RRset{soa}
	}
	if a.Negative() || slices.ContainsFunc(a.Records, fromWildcard) {
		for _, set := range r.Authority {
			if isProof(set) {
				a.Authority = append(a.Authority, set)
			}
		}
	}
	return a
}

// extract finds the records that answer a question: its own, its CNAME, or a DNAME above it in zone.
func extract(m *dnswire.Message, zone dnswire.Name, q dnswire.Question) (dnswire.Kind, []dnswire.RRset) {
	var records []dnswire.RRset
	for _, set := range m.Answer {
		switch {
		case set.Type == dns.TypeDNAME && q.Name.Below(set.Name) && set.Name.Within(zone):
			return dnswire.Alias, []dnswire.RRset{set}
		case set.Name != q.Name:
		case q.Type == dns.TypeRRSIG:
			records = withSignatures(records, set)
		case q.Type == set.Type, q.Type == dns.TypeANY && set.Type != dns.TypeRRSIG:
			records = append(records, set)
		}
	}
	if set, ok := dnswire.Find(m.Authority, q.Name, q.Type); ok && len(records) == 0 && q.Home() != q.Name {
		records = append(records, set) // the parent's side of a cut, in a referral
	}
	cname, isAlias := dnswire.Find(m.Answer, q.Name, dns.TypeCNAME)
	switch {
	case isAlias && (len(records) == 0 || q.Type == dns.TypeCNAME):
		cname.Data = cname.Data[:1]
		return dnswire.Alias, []dnswire.RRset{cname}
	case len(records) > 0:
		return dnswire.Data, records
	case m.Rcode == dns.RcodeNameError:
		return dnswire.NXDomain, nil
	}
	return dnswire.NoData, nil
}

// withSignatures adds a set's signatures to the lone RRset that answers a query for RRSIG.
func withSignatures(records []dnswire.RRset, set dnswire.RRset) []dnswire.RRset {
	sigs := set.Sigs
	if set.Type == dns.TypeRRSIG {
		sigs = set.Data
	}
	if len(sigs) == 0 {
		return records
	}
	if len(records) == 0 {
		records = []dnswire.RRset{{Name: set.Name, Type: dns.TypeRRSIG, TTL: set.TTL}}
	}
	records[0].Data, records[0].TTL = append(records[0].Data, sigs...), min(records[0].TTL, set.TTL)
	return records
}

func isProof(set dnswire.RRset) bool { return set.Type == dns.TypeNSEC || set.Type == dns.TypeNSEC3 }

func fromWildcard(set dnswire.RRset) bool {
	return slices.ContainsFunc(set.Sigs, func(rdata []byte) bool {
		sig, ok := dnswire.ParseRRSIG(rdata)
		return ok && expands(sig, set.Name)
	})
}
