package server

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/resolver"
)

const (
	// maxParts bounds how often a chain of aliases may pass between local data and the public DNS.
	// Each public part is a request to the resolver, with a budget of its own.
	maxParts = 8
	// maxAliases bounds a walk from alias to alias, which may be a loop.
	maxAliases = 16
)

// chase follows a chain of aliases through local data and the public DNS, which take turns. Unless
// the query is filtered, no blocklist or policy zone applies.
func (l *viewLookup) chase(q resolver.Query, filtered bool) outcome {
	var origin dnswire.Name
	if filtered {
		origin = q.Name
	}
	o := l.part(q, origin, true)
	if o.next == "" {
		return o
	}
	return l.laterParts(o, q, origin)
}

// laterParts follows the alias that the first part of a chain ends with.
func (l *viewLookup) laterParts(o outcome, q resolver.Query, origin dnswire.Name) outcome {
	asked, p := q.Question, l.view.Policy
	for parts := 1; o.err == nil && o.next != ""; parts++ {
		if origin != "" {
			if v, ok := p.BlockedTarget(asked, o.Answer); ok {
				return l.verdictOn(dnswire.Question{Name: o.next, Type: q.Type}, v)
			}
		}
		if _, seen := dnswire.Find(o.Answer, o.next, dns.TypeCNAME); seen || parts == maxParts {
			why := dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "the local and public aliases of %s form a loop, or too long a chain", asked.Name)
			l.traceFailure(asked, why)
			return outcome{source: FromLocal, err: why}
		}
		q.Name = o.next
		o = o.followedBy(l.part(q, origin, false))
	}
	return o
}

// part answers as much of a chain as one source can: the policy if it has a verdict, and otherwise
// the public DNS. origin is as for [viewLookup.fromResolver].
func (l *viewLookup) part(q resolver.Query, origin dnswire.Name, first bool) outcome {
	if o, ok := l.fromPolicy(q, first && origin != ""); ok {
		return o
	}
	if origin != "" && len(l.view.RPZ) > 0 {
		return l.withRPZ(q, origin)
	}
	return l.fromResolver(q, origin)
}

// fromPolicy reports whether the policy has a verdict on a name. Unless it is filtered, that can only be local data.
func (l *viewLookup) fromPolicy(q resolver.Query, filtered bool) (outcome, bool) {
	p := l.view.Policy
	v, ok := p.Local(q.Question)
	if filtered && !ok {
		v, ok = p.Blocked(q.Question)
	}
	if filtered && !ok {
		v, ok = p.SafeSearch(q.Question)
		ok = ok && !slices.ContainsFunc(l.hitsByName(q.Question), l.withholds) // safe search is no way round a policy zone
	}
	if d := l.settings.Designation; !ok && d != nil {
		v, ok = d.Answer(q.Question, l.client)
	}
	switch {
	case !ok:
		return outcome{}, false
	case v.Fallback:
		return l.publicOr(v, q), true
	}
	return l.verdictOn(q.Question, v), true
}

// publicOr leaves the records that describe a zone to the public DNS, and gives the verdict where
// that has nothing to say of the name.
func (l *viewLookup) publicOr(v policy.Verdict, q resolver.Query) outcome {
	o := l.fromResolver(q, "")
	_, hasRecords := dnswire.Find(o.Answer, q.Name, q.Type)
	isEmpty := o.err == nil && o.Rcode == dns.RcodeSuccess && len(o.Answer) == 0
	switch {
	case errors.Is(o.err, resolver.ErrNotCached), o.err != nil && dnswire.AsError(o.err).Bogus():
		return o
	case hasRecords, isEmpty && (q.Type == dns.TypeDS || !v.Blocked && len(v.Answer) == 0):
		return o
	}
	return l.verdictOn(q.Question, v)
}

// fromResolver is the innermost layer. It ends the chain where an alias leads to a local name, or to
// one that is blocked for a client who asked for origin, whatever the public DNS makes of that name.
// With no origin, no name is blocked.
func (l *viewLookup) fromResolver(q resolver.Query, origin dnswire.Name) outcome {
	if !l.view.Policy.OverridesNames() || q.Type == dns.TypeCNAME || q.Type == dns.TypeANY {
		return l.askResolver(q, l.wait)
	}
	if l.wait {
		q.End = l.view.chainEnd(dnswire.Question{Name: origin, Type: q.Type})
	}
	return l.endAtOverride(l.askResolver(q, l.wait), q, origin)
}

func (l *viewLookup) endAtOverride(o outcome, q resolver.Query, origin dnswire.Name) outcome {
	known := o.Response
	if o.err != nil {
		// A forwarder for the root fails a whole chain for one bad link, and shows none of its aliases.
		askAgain := l.wait && l.view.Policy.HasLocalData() && dnswire.AsError(o.err).Zone == dnswire.Root
		known = l.aliases(q, origin, askAgain)
	}
	for i, set := range known.Answer {
		if set.Type == dns.TypeCNAME && l.view.Policy.Overrides(set.Target(), dnswire.Question{Name: origin, Type: q.Type}) {
			return outcome{Response: firstSets(known, i+1), source: o.source, next: set.Target()}
		}
	}
	return o
}

// chainEnd keeps the resolver from asking for the names that the view overrides, or waiting for them.
func (v *View) chainEnd(origin dnswire.Question) *resolver.ChainEnd {
	group := 4*uint32(v.Audience) + 1 + uint32(v.Policy.Exemption(origin))
	if v.personal { // far above any audience's, and in all likelihood no other query's
		group = 1<<31 | rand.Uint32()
	}
	return &resolver.ChainEnd{Group: group, Before: func(target dnswire.Name) bool { return v.Policy.Overrides(target, origin) }}
}

func (l *viewLookup) askResolver(q resolver.Query, wait bool) (o outcome) {
	q.Subnet = l.subnetOfClient()
	if wait {
		q.Trace = l.journal.Resolving(q.Question)
		o.Response, o.err = l.settings.Resolver.Answer(neverCancelled, q)
		o.source = FromUpstream
	} else {
		o.Response, o.err = l.settings.Resolver.Cached(q)
	}
	l.noteScope(o)
	return o
}

// aliases finds a chain one CNAME at a time, up to a name that the view overrides. Unless it may wait,
// it finds only as much as the cache holds.
func (l *viewLookup) aliases(q resolver.Query, origin dnswire.Name, wait bool) (chain resolver.Response) {
	if q.Type == dns.TypeDS || q.Type == dns.TypeDNSKEY || q.Type == dns.TypeRRSIG || q.Type == dns.TypeNSEC {
		return chain // these can stand beside a CNAME
	}
	link := resolver.Query{Question: dnswire.Question{Name: q.Name, Type: dns.TypeCNAME}, CD: q.CD}
	for range maxAliases {
		known := l.askResolver(link, wait)
		cname, ok := dnswire.Find(known.Answer, link.Name, dns.TypeCNAME)
		if !ok {
			break
		}
		chain.Answer, chain.Authority = union(chain.Answer, known.Answer), union(chain.Authority, known.Authority)
		link.Name = cname.Target()
		if l.view.Policy.Overrides(link.Name, dnswire.Question{Name: origin, Type: q.Type}) {
			break
		}
	}
	return chain
}

// firstSets cuts a response short. It keeps the proofs for wildcards, unless they are mixed with a
// denial of the name that is cut off.
func firstSets(r resolver.Response, n int) resolver.Response {
	cut := resolver.Response{Answer: r.Answer[:n:n], Status: dnswire.Insecure}
	if !slices.ContainsFunc(r.Authority, func(set dnswire.RRset) bool { return set.Type == dns.TypeSOA }) {
		cut.Authority = r.Authority
	}
	if r.Note != nil && r.Note.Code == dns.ExtendedErrorCodeStaleAnswer {
		cut.Note = r.Note
	}
	return cut
}

// followedBy joins the aliases in o with what they lead to. No signature covers the whole.
func (o outcome) followedBy(rest outcome) outcome {
	if rest.err != nil {
		return rest
	}
	rest.Answer, rest.Authority = slices.Concat(o.Answer, rest.Answer), union(rest.Authority, o.Authority)
	rest.Status, rest.Reusable, rest.Note = dnswire.Insecure, 0, cmp.Or(o.Note, rest.Note)
	if o.source == FromBlocklist {
		rest.source = FromBlocklist
	}
	return rest
}

// union returns the sets of both lists, each once, and changes neither.
func union(have, more []dnswire.RRset) []dnswire.RRset {
	have = slices.Clip(have)
	for _, set := range more {
		if _, known := dnswire.Find(have, set.Name, set.Type); !known {
			have = append(have, set)
		}
	}
	return have
}
