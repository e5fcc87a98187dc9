package server

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

// neverCancelled is the context for the resolver. A query keeps its place for as long as its work lasts,
// even if the client has gone, so that the limits on queries in flight bound that work.
var neverCancelled = context.Background()

// A viewLookup puts one view's policy around the resolver, for one query. From the outside in, the
// layers are DNS64, local data and blocklists, policy zones, and the resolver.
type viewLookup struct {
	settings *Settings
	view     *View
	client   netip.Addr
	udp      bool
	do       bool
	wait     bool           // if not, it answers from the cache alone
	journal  *trace.Journal // nil unless the query is traced

	subnet netip.Prefix // zero unless the query has the option
	scope  *int         // for the reply's option, shared with the lookup's copies; nil if that is to be zero

	hits    []rpz.Hit
	blocked dnswire.Question // the link that a list or a rule has blocked, if one has
}

// An outcome is what a layer makes of a query.
type outcome struct {
	resolver.Response
	source        Source
	authoritative bool // the reply has AA
	err           error
	next          dnswire.Name // the answer ends with an alias of this name, which is yet to be followed
}

func (l *viewLookup) resolve(q resolver.Query) outcome {
	o := l.withAllLayers(q)
	if !errors.Is(o.err, resolver.ErrNotCached) { // a query that is not cached is judged again on a worker
		for _, hit := range l.hits {
			hit.Record(q.Question, l.client)
			o.Reusable = 0 // the rule may be for this client or transport alone, and every hit counts
		}
	}
	return o
}

// withAllLayers leaves out those that the view has no use for. A query that waits holds the frames of the rest
// on its stack, so what a layer seldom does is in a function of its own.
func (l *viewLookup) withAllLayers(q resolver.Query) outcome {
	l.heedClientRules()
	if l.view.DNS64 != nil {
		return l.withDNS64(q)
	}
	return l.withLocalPolicy(q)
}

// withDNS64 is the layer of DNS64.
func (l *viewLookup) withDNS64(q resolver.Query) outcome {
	t := l.view.DNS64
	if v, ok := t.Local(q.Question); ok {
		if _, own := l.view.Policy.Before(q.Question); !own {
			return follow(l.verdictOn(q.Question, v), q, l.withLocalPolicy)
		}
	}
	o := l.withLocalPolicy(q)
	if q.Type != dns.TypeAAAA || q.CD && l.do { // such a client validates, and would reject it (RFC 6147 §5.5)
		return o
	}
	screened, lacks := t.Screen(o.Response)
	if l.journal != nil && !slices.EqualFunc(screened.Answer, o.Answer, zone.SameSet) {
		l.journal.Result(q.Question, trace.Local, "the addresses in dns64.exclude are left out")
	}
	o.Response = screened
	if !lacks || o.err != nil && !isOutage(o.err) {
		return o
	}
	q.Type = dns.TypeA
	a := l.withLocalPolicy(q)
	made, ok := t.Synthesise(a.Response, o.Response)
	switch {
	case errors.Is(a.err, resolver.ErrNotCached):
		return a
	case o.source == FromBlocklist && a.source != FromBlocklist: // the other family is no way round a rule
		return o
	case ok:
		l.journal.Result(dnswire.Question{Name: q.Name, Type: dns.TypeAAAA}, trace.Local, "made from the A records (dns64)")
		return outcome{Response: made, source: a.source}
	case a.source == FromBlocklist && a.Rcode == dns.RcodeNameError, a.err != nil:
		return a
	}
	o.Reusable = min(o.Reusable, a.Reusable)
	return o
}

// isOutage reports whether a failure is for lack of an answer, which DNS64 takes for an empty one
// (RFC 6147 §5.1.2), rather than the word of validation or policy.
func isOutage(err error) bool {
	e, ok := errors.AsType[*dnswire.Error](err)
	return ok && (e.Code == dns.ExtendedErrorCodeNoReachableAuthority || e.Code == dns.ExtendedErrorCodeNetworkError)
}

// withLocalPolicy is the layer of local data and blocklists.
func (l *viewLookup) withLocalPolicy(q resolver.Query) outcome {
	return l.screenAnswer(q, l.chase(q, true))
}

// screenAnswer applies the policy that depends on what an answer holds.
func (l *viewLookup) screenAnswer(q resolver.Query, o outcome) outcome {
	if q.Name == ddr.Owner {
		o.Reusable = 0 // another client may have a listener that this one cannot use
		if o.source == FromLocal {
			return o // its hints may well be private addresses
		}
	}
	if o.err != nil || o.source == FromBlocklist {
		return o
	}
	o = l.withEmptyNonTerminals(q, o)
	isLocal := o.source == FromLocal
	if v, ok := l.view.Policy.After(q.Question, o.Answer); ok {
		o = l.verdictOn(q.Question, v)
	}
	if isLocal {
		return o // the operator's own hints are served as they are written
	}
	return l.screenHints(q, o)
}

// withEmptyNonTerminals turns NXDOMAIN into an empty answer if there is a local name below the one
// denied. A client may take NXDOMAIN to deny those too (RFC 8020).
func (l *viewLookup) withEmptyNonTerminals(q resolver.Query, o outcome) outcome {
	if o.Rcode != dns.RcodeNameError {
		return o
	}
	denied := q.Name
	if n := len(o.Answer); n > 0 {
		denied = o.Answer[n-1].Target()
	}
	if !l.view.Policy.HasLocalNamesBelow(denied) {
		return o
	}
	l.journal.Result(dnswire.Question{Name: denied, Type: q.Type}, trace.Local, "the name exists after all, since local data has names below it")
	return outcomeOf(policy.Verdict{Answer: o.Answer, Authority: policy.Denial(denied, dns.RcodeSuccess)})
}

// follow completes an outcome that ends with an alias, from the next layer.
func follow(o outcome, q resolver.Query, next func(resolver.Query) outcome) outcome {
	if o.next == "" {
		return o
	}
	q.Name = o.next
	return o.followedBy(next(q))
}

func outcomeOf(v policy.Verdict) outcome {
	o := outcome{Response: resolver.Response{Rcode: v.Rcode, Answer: v.Answer, Authority: v.Authority, Note: v.Note}, source: FromLocal, next: v.Follow}
	if v.Blocked {
		o.source = FromBlocklist
	}
	return o
}
