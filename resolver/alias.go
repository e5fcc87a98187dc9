package resolver

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// follow builds a response from a chain of aliases, taking each link from next. The answer section
// so runs in chain order, however the servers arranged it.
func (s *settings) follow(q Query, next func(dnswire.Question) (cache.Hit, error)) (Response, error) {
	if !isDataType(q.Type) && q.Type != dns.TypeANY {
		return Response{}, dnswire.Errorf(dns.ExtendedErrorCodeInvalidQueryType, "", "%s is not a type of data", dnswire.TypeString(q.Type))
	}
	response := Response{Status: dnswire.Secure, Reusable: math.MaxUint32, anyType: q.Type == dns.TypeANY}
	for link, aliases := q.Question, 0; ; aliases++ {
		hit, err := next(link)
		if err != nil {
			return Response{}, err
		}
		if hit.Status == dnswire.Bogus && !q.CD {
			return Response{}, hit.Reason
		}
		response.add(link, hit)
		if hit.Kind != dnswire.Alias || q.Type == dns.TypeCNAME || q.Type == dns.TypeANY {
			if err := s.sentinel(q, response.Status); err != nil {
				return Response{}, err
			}
			return response, nil
		}
		link.Name = hit.Target()
		if q.End != nil && q.End.Before(link.Name) {
			return response, nil
		}
		if _, seen := dnswire.Find(response.Answer, link.Name, dns.TypeCNAME); seen {
			return Response{}, dnswire.Errorf(dns.ExtendedErrorCodeOther, hit.Zone, "the aliases of %s loop at %s", q.Name, link.Name)
		}
		if aliases >= s.cfg.Limits.Aliases {
			return Response{}, dnswire.Errorf(dns.ExtendedErrorCodeOther, hit.Zone,
				"%s leads through more than %d aliases (limits.aliases)", q.Name, s.cfg.Limits.Aliases)
		}
	}
}

// isDataType reports whether a zone can hold records of a type (RFC 6895 §3.1).
func isDataType(rrtype uint16) bool {
	return rrtype != 0 && rrtype != dns.TypeOPT && (rrtype < dns.TypeNXNAME || rrtype > dns.TypeANY)
}

// add appends one link.
func (r *Response) add(link dnswire.Question, hit cache.Hit) {
	r.Answer, r.Authority = union(r.Answer, hit.Records), union(r.Authority, hit.Authority)
	if r.Status != dnswire.Bogus && (r.Note == nil || hit.Reason == noteStale || hit.Status == dnswire.Bogus) {
		r.Note = hit.Reason
	}
	r.Status = min(r.Status, hit.Status)
	// Reuse ends before the link is due, so that a query can come by and set off its prefetch.
	r.Reusable = min(r.Reusable, uint32(max(hit.Left-int64(hit.Lifetime/10), 0)))
	if hit.Scope != nil {
		r.Scope, r.Reusable = max(r.Scope, scopeBits(hit.Scope)), 0
	}
	switch {
	case hit.Kind == dnswire.NXDomain:
		r.Rcode = dns.RcodeNameError
		if r.Note == noteStale {
			r.Note = noteStaleNXDomain
		}
	case hit.Kind == dnswire.NoData:
		if set, ok := dnswire.Find(hit.Authority, link.Name, dns.TypeNSEC); ok {
			nsec, _ := dnswire.ParseNSEC(set.Data[0])
			r.nxname = nsec.Types.Has(dns.TypeNXNAME)
		}
	case hit.Name != link.Name: // a DNAME under which the name would be too long (RFC 6672 §2.2)
		r.Rcode = dns.RcodeYXDomain
	}
}

func union(have, more []dnswire.RRset) []dnswire.RRset {
	if len(have) == 0 {
		return slices.Clip(more)
	}
	for _, set := range more {
		if !slices.ContainsFunc(have, func(known dnswire.RRset) bool { return sameSet(known, set) }) {
			have = append(have, set)
		}
	}
	return have
}

// sameSet reports whether two sets are copies of one. At a zone cut, the parent and the child each have
// an NSEC set of their own (RFC 4035 §5.3.2).
func sameSet(a, b dnswire.RRset) bool {
	return a.Name == b.Name && a.Type == b.Type && (a.Type != dns.TypeNSEC || listsSOA(a) == listsSOA(b))
}

func listsSOA(set dnswire.RRset) bool {
	nsec, _ := dnswire.ParseNSEC(set.Data[0])
	return nsec.Types.Has(dns.TypeSOA)
}

// underDNAME returns the answer that a DNAME gives to a name below it. If the new name would be too
// long, that is the DNAME alone, as the answer to a question of its own.
func underDNAME(q dnswire.Question, dname dnswire.RRset) *dnswire.Answer {
	target := q.Name.Rebase(dname.Name, dname.Target())
	if target == "" {
		return &dnswire.Answer{Question: dnswire.Question{Name: dname.Name, Type: dns.TypeDNAME}, Records: []dnswire.RRset{dname}}
	}
	cname := dnswire.RRset{Name: q.Name, Type: dns.TypeCNAME, TTL: dname.TTL, Data: [][]byte{[]byte(target)}}
	return &dnswire.Answer{Question: q, Kind: dnswire.Alias, Records: []dnswire.RRset{dname, cname}}
}

// followsCNAME reports whether a cached CNAME may stand for the answer. DNSSEC's own types live
// beside one, and a CNAME at a zone's apex must not hide its keys.
func followsCNAME(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeDS, dns.TypeDNSKEY, dns.TypeRRSIG, dns.TypeNSEC, dnswire.TypeNSK:
		return false
	}
	return true
}
