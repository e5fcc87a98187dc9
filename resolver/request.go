package resolver

import (
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/validator"
)

var errClosed = dnswire.Errorf(dns.ExtendedErrorCodeNotReady, "", "the resolver is stopping")

// A request is one client's question and all that it sets off. They share one budget.
type request struct {
	*settings
	trace    *Trace
	deadline time.Time
	queries  atomic.Int32
	lookups  atomic.Int32 // for servers' addresses and the chain of trust
	crypto   validator.Budget

	sharedWait atomic.Int64 // the nanoseconds spent waiting for the shared cache

	// cutShort is set once a lookup has failed for the request's own reasons: its budget, or a
	// cycle among its lookups. Later failures may follow from that, so they are not cached.
	// Otherwise a zone could spend a request's budget, lead it to another's name, and break that name.
	cutShort atomic.Bool
}

func (s *settings) newRequest(trace *Trace) *request {
	return &request{settings: s, trace: trace, deadline: time.Now().Add(s.cfg.Limits.Time)}
}

// spent returns an error if the request may send no more queries. zone is where it has got to.
func (req *request) spent(zone dnswire.Name) error {
	limits := &req.cfg.Limits
	switch {
	case req.tasks.stopped():
		req.cutShort.Store(true)
		return errClosed
	case int(req.queries.Load()) >= limits.UpstreamQueries:
		return req.giveUp(dns.ExtendedErrorCodeOther, zone, "gave up after %d upstream queries (limits.upstream-queries)", limits.UpstreamQueries)
	case time.Until(req.deadline) <= 0:
		return req.giveUp(dns.ExtendedErrorCodeNoReachableAuthority, zone, "gave up after %s (limits.time)", limits.Time)
	}
	return nil
}

// lookupsPerQuery ties the limit on a request's lookups to that on its queries.
const lookupsPerQuery = 4

// spendLookup returns an error if the request may set off no more lookups. Counting queries is not
// enough: zones can be so arranged that lookups branch without end on what is already cached.
func (req *request) spendLookup(zone dnswire.Name) *dnswire.Error {
	if limit := lookupsPerQuery * req.cfg.Limits.UpstreamQueries; int(req.lookups.Add(1)) > limit {
		return req.giveUp(dns.ExtendedErrorCodeOther, zone, "gave up after %d lookups (limits.upstream-queries)", limit)
	}
	return nil
}

func (req *request) giveUp(code uint16, zone dnswire.Name, format string, args ...any) *dnswire.Error {
	req.cutShort.Store(true)
	return dnswire.Errorf(code, zone, format, args...)
}
