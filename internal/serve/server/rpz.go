package server

import (
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/resolver"
)

var (
	errDrop    = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "a policy zone drops this query")
	errTCPOnly = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "a policy zone allows this query only by TCP")
)

// heedClientRules sets the blocklists aside for a client whose address has a rule in a zone that comes first.
func (l *viewLookup) heedClientRules() {
	if l.view.RPZ.First().DecidesClient(l.client) {
		own := *l.view
		own.Policy, own.personal = own.Policy.Behind(func(dnswire.Name) bool { return true }), true
		l.view = &own
	}
}

// withRPZ is the layer of policy zones. origin is as for [viewLookup.fromResolver].
func (l *viewLookup) withRPZ(q resolver.Query, origin dnswire.Name) outcome {
	f := &rpzFacts{lookup: *l, query: q, origin: origin}
	hits, err := l.view.RPZ.Judge(q.Question, l.client, f)
	if err != nil {
		l.traceFailure(q.Question, err)
		return outcome{source: Rejected, err: err}
	}
	switch hit, ok := l.noteHits(hits); {
	case !ok:
		return *f.outcome()
	case hit.Action == rpz.TCPOnly:
		return outcome{source: FromBlocklist, err: errTCPOnly}
	case hit.Action == rpz.Drop:
		l.journal.Result(dnswire.Question{Name: hit.Name(), Type: q.Type}, trace.Blocked, errDrop.Reason)
		return outcome{source: FromBlocklist, err: errDrop}
	default:
		return follow(l.verdictOn(dnswire.Question{Name: hit.Name(), Type: q.Type}, hit.Verdict()), q, l.resolveRedirect)
	}
}

// noteHits keeps each zone's first hit to be recorded, since DNS64 and address hints have one query
// judged several times. It returns the hit that withholds the true answer, if one does.
func (l *viewLookup) noteHits(hits []rpz.Hit) (rpz.Hit, bool) {
	for _, hit := range hits {
		if !slices.ContainsFunc(l.hits, func(h rpz.Hit) bool { return h.Use == hit.Use }) {
			l.hits = append(l.hits, hit)
		}
		if l.withholds(hit) {
			return hit, true
		}
	}
	return rpz.Hit{}, false
}

func (l *viewLookup) withholds(hit rpz.Hit) bool {
	return !hit.LogOnly && hit.Action != rpz.Passthru && (hit.Action != rpz.TCPOnly || l.udp)
}

// hitsByName returns the rules for the client and for the name itself, which take no lookup to find.
func (l *viewLookup) hitsByName(q dnswire.Question) []rpz.Hit {
	hits, _ := l.view.RPZ.Judge(q, l.client, noFacts{}) // a zone that has yet to arrive has no rules
	return hits
}

type noFacts struct{}

func (noFacts) Answer() ([]dnswire.RRset, error) { return nil, nil }

func (noFacts) Servers(dnswire.Question, bool) ([]cache.NameServer, error) { return nil, nil }

// resolveRedirect resolves the name that a rule leads to. No rule or list applies to it.
func (l *viewLookup) resolveRedirect(q resolver.Query) outcome { return l.chase(q, false) }

// rpzFacts is the [rpz.Facts] of a query. It resolves the query at most once, and only if asked.
type rpzFacts struct {
	lookup   viewLookup // a copy, which keeps the original off the heap
	query    resolver.Query
	origin   dnswire.Name
	resolved bool
	result   outcome
}

func (f *rpzFacts) outcome() *outcome {
	if !f.resolved {
		f.result, f.resolved = f.lookup.fromResolver(f.query, f.origin), true
	}
	return &f.result
}

func (f *rpzFacts) Answer() ([]dnswire.RRset, error) {
	o := f.outcome()
	switch {
	case o.next != "": // no rule overrules local data or a blocklist, so the last alias is not followed
		return o.Answer[:len(o.Answer)-1], nil
	case o.err == nil || errors.Is(o.err, resolver.ErrNotCached):
		return o.Answer, o.err
	}
	// A rule for an alias's target holds even when the target's servers are gone.
	return f.lookup.aliases(f.query, f.origin, false).Answer, nil
}

func (f *rpzFacts) Servers(link dnswire.Question, withAddresses bool) ([]cache.NameServer, error) {
	o := f.outcome()
	failed := o.err != nil // then there is nothing to keep from the client, and it has waited enough
	servers, err := f.lookup.settings.Resolver.NameServers(neverCancelled, resolver.ServerQuery{Question: link, Addresses: withAddresses, Wait: f.lookup.wait && !failed})
	if errors.Is(err, resolver.ErrNotCached) && !failed {
		return nil, err
	}
	if err != nil {
		o.Reusable = 0 // the next query may learn more
	}
	return servers, nil
}
