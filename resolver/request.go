package resolver

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/validator"
)

var errClosed = dnswire.Errorf(dns.ExtendedErrorCodeNotReady, "", "the resolver is stopping")

// A request is one client's question, or one background task, with all the lookups that it takes.
type request struct {
	resolver   *Resolver
	generation *generation
	settings   *settings    // the generation's
	cache      *cacheView   // the generation's
	trace      *Trace       // nil: none
	recheckOf  netip.Addr   // the server whose reverse key this task looks for in its zone, if any
	standbyFor dnswire.Name // for the trace: the zone for which this task seeks another server

	deadline   time.Time
	budget     *budget
	taskBudget *budget // for all the tasks that it sets off, and those that they set off
	crypto     validator.Budget
	learnt     learnt
	metBogus   atomic.Bool // so a slow lookup may be one that is failing validation
	tailored   atomic.Bool // the client's question has gone where its subnet may go, so others may not fail as it does

	reportChannel atomic.Pointer[reportChannel] // of the latest link of the client's chain
	failedRoutes  sync.Map                      // the set of *Route that it goes past

	// ownFault is set once a lookup has failed for the request's own reasons: its budget, or a cycle
	// among its lookups. Later failures may follow from that, so they are not cached. Otherwise a zone
	// could spend a request's budget, lead it to another's name, and break that name.
	ownFault   atomic.Bool
	exhausted  atomic.Pointer[dnswire.Error] // set once it has run out of its budget
	shed       atomic.Bool                   // a query was not sent, for this host's own limits
	sharedWait atomic.Int64                  // the nanoseconds spent waiting for the shared cache
}

// A budget counts queries and lookups against [Limits].
type budget struct {
	maxQueries int
	queries    atomic.Int32
	lookups    atomic.Int32 // for servers' addresses and the chain of trust
}

const (
	// lookupsPerQuery ties the limit on lookups to that on queries.
	lookupsPerQuery = 4
	// leastTaskQueries is enough to prime, and to validate a key, however low the limit on queries is.
	leastTaskQueries = 32
)

func (b *budget) maxLookups() int { return lookupsPerQuery * b.maxQueries }

func (b *budget) spent() bool {
	return int(b.queries.Load()) >= b.maxQueries || int(b.lookups.Load()) >= b.maxLookups()
}

// newRequest gives tasks a budget apart, so that a search for a key can never cost a client its answer.
func (g *generation) newRequest(trace *Trace) *request {
	limit := g.settings.cfg.Limits.UpstreamQueries
	budgets := &[2]budget{{maxQueries: limit}, {maxQueries: max(limit, leastTaskQueries)}}
	return g.requestWith(trace, &budgets[0], &budgets[1])
}

func (g *generation) requestWith(trace *Trace, own, forTasks *budget) *request {
	return &request{
		resolver: g.resolver, generation: g, settings: g.settings, cache: g.cache, trace: trace,
		deadline: time.Now().Add(g.settings.cfg.Limits.Time), budget: own, taskBudget: forTasks,
	}
}

// lookup starts a lookup that no other needs.
func (req *request) lookup(q dnswire.Question, p purpose) *lookup {
	return &lookup{request: req, question: q, purpose: p, lineage: p}
}

// lookupFor starts one for a client in a subnet.
func (req *request) lookupFor(q dnswire.Question, subnet netip.Prefix, p purpose) *lookup {
	l := req.lookup(q, p)
	l.subnet = subnet
	return l
}

// maySend returns an error if the request may send no more queries. zone is where it has got to.
func (req *request) maySend(zone dnswire.Name) error {
	switch {
	case req.resolver.goroutines.stopped():
		req.ownFault.Store(true)
		return errClosed
	case req.overBudget():
		return req.exhausted.Load()
	case int(req.budget.queries.Load()) >= req.budget.maxQueries:
		return req.outOfQueries(zone)
	case time.Until(req.deadline) <= 0:
		return req.giveUp(dns.ExtendedErrorCodeNoReachableAuthority, zone, "gave up after %s (limits.time)", req.settings.cfg.Limits.Time)
	}
	return nil
}

// spendQuery counts a query that is about to be sent. Another task may have taken the last since maySend.
func (req *request) spendQuery(zone dnswire.Name) error {
	if int(req.budget.queries.Add(1)) > req.budget.maxQueries {
		return req.outOfQueries(zone)
	}
	return nil
}

func (req *request) outOfQueries(zone dnswire.Name) error {
	return req.exhaust(zone, "gave up after %d upstream queries (limits.upstream-queries)", req.budget.maxQueries)
}

// spendLookup returns an error if the request may set off no more lookups. Counting queries is not
// enough: zones can be so arranged that lookups branch without end on what is already cached.
func (req *request) spendLookup(zone dnswire.Name) *dnswire.Error {
	if int(req.budget.lookups.Add(1)) <= req.budget.maxLookups() {
		return nil
	}
	return req.exhaust(zone, "gave up after %d lookups (limits.upstream-queries)", req.budget.maxLookups())
}

// exhaust ends the request's queries for want of budget, and returns the reason.
func (req *request) exhaust(zone dnswire.Name, format string, args ...any) *dnswire.Error {
	req.exhausted.CompareAndSwap(nil, req.giveUp(dns.ExtendedErrorCodeOther, zone, format, args...))
	return req.exhausted.Load()
}

func (req *request) overBudget() bool { return req.exhausted.Load() != nil }

// giveUp makes the error for a failure that is the request's own fault.
func (req *request) giveUp(code uint16, zone dnswire.Name, format string, args ...any) *dnswire.Error {
	req.ownFault.Store(true)
	return dnswire.Errorf(code, zone, format, args...)
}

// setOff joins the task that is under way for key, or else starts one if admit and the budget allow.
// The work gets a request of its own, since others may join it.
//
// Work that runs out of the budget has no conclusion, and must cache none: another zone may have spent it.
func setOff[K comparable, V any](req *request, b *budget, group *tasks[K, V], key K, admit func() bool, work func(*request, *task[V]) V) *task[V] {
	g, trace := req.generation, req.trace
	affordable := func() bool { return !b.spent() && admit() }
	t := group.join(g.resolver.goroutines, key, affordable, func(t *task[V]) (V, bool) {
		own := g.requestWith(trace, b, b)
		own.inheritFailedRoutes(req)
		value := work(own, t)
		return value, !own.overBudget()
	})
	if trace != nil && t != nil {
		trace.noteTask(t.done)
	}
	return t
}

// awaitKey waits for the search for a key that start returns, until that search is so old. Once a key
// has arrived, it waits for its validation too.
//
// A zone that spends a budget must not strip the seal from another's queries. So a search that the
// request would have waited for, and that finds no budget, is made again on the request's own. If that
// is not enough either, the request sends nothing more.
func awaitKey[V any](req *request, patience time.Duration, start func(*budget) *task[V]) (value V, ok bool) {
	for _, b := range [...]*budget{req.taskBudget, req.budget} {
		t := start(b)
		if patience <= 0 || t == nil && !b.spent() {
			return t.result()
		}
		if t != nil && !t.wait(earlier(t.started.Add(patience), req.deadline)) && t.hasKey.Load() {
			t.wait(req.deadline)
		}
		value, ok = t.result()
		if ok || !t.ended() {
			return value, ok
		}
	}
	_ = req.exhaust("", "gave up the search for a server's key (limits.upstream-queries)") // for maySend to return
	return value, false
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
