package resolver

import (
	"context"
	"errors"
	"net/netip"

	"github.com/sottodns/sotto/dnswire"
)

// A Query is a client's question.
type Query struct {
	dnswire.Question
	CD    bool      // the client validates for itself, and wants Bogus data too
	Trace *Trace    // if set, it records each step
	End   *ChainEnd // if set, the response may end with an alias that the caller is to follow

	// Subnet is the client's address or network, for [Config.ClientSubnet]. One of no bits opts out.
	Subnet netip.Prefix
}

// A ChainEnd keeps the resolver from following aliases to the names that its caller answers itself.
type ChainEnd struct {
	// Before reports whether the chain ends before a target. It must be safe for concurrent use.
	Before func(target dnswire.Name) bool
	// Group is not zero, and is the same only where Before is. Queries are joined only within a group.
	Group uint32
}

// A Response is the answer to a [Query], with all its signatures and proofs. It may be shared with
// other clients, so its slices must not be changed.
type Response struct {
	Rcode             int
	Answer, Authority []dnswire.RRset
	Status            dnswire.Status // that of the weakest link
	Note              *dnswire.Error // what the client may want to know: that it is stale, say
	Reusable          uint32         // the seconds for which the same question may get it again, from any subnet
	Scope             int            // how many leading bits of the query's Subnet it depends on

	anyType bool // the query was for ANY
	nxname  bool // it is a compact denial of the name
}

// ErrNotCached is what [Resolver.Cached] returns when the answer would take work.
var ErrNotCached = errors.New("not in the cache")

// Cached answers from the cache alone, and never waits. Any error but [ErrNotCached] is a failure
// that the cache remembers, as a [*dnswire.Error].
func (r *Resolver) Cached(q Query) (Response, error) {
	if err := checkName(q.Name); err != nil {
		return Response{}, err
	}
	g := r.current.Load()
	return g.settings.cfg.ClientSubnet.resolveFor(q, g.cached)
}

// Answer resolves a question, within the time limit. An error is ctx's, or a [*dnswire.Error].
// With a ctx that cannot end, the work is done on the caller's goroutine.
func (r *Resolver) Answer(ctx context.Context, q Query) (Response, error) {
	if err := checkName(q.Name); err != nil {
		return Response{}, err
	}
	g := r.current.Load()
	subnets := &g.settings.cfg.ClientSubnet
	if r.isTaped() { // a recording must not hold the client's address
		q.Subnet = noSubnet
	}
	if ctx.Done() == nil { // a server's way, which is spared the closure
		return subnets.resolveFor(q, g.answer)
	}
	return detach(ctx, r.goroutines, func() (Response, error) { return subnets.resolveFor(q, g.answer) })
}

// Refresh asks the servers again, whatever the cache holds, and returns their answer even if it is
// Bogus. It follows no alias. RFC 5011 tracking fetches keys with it.
func (r *Resolver) Refresh(ctx context.Context, q dnswire.Question) (*dnswire.Answer, error) {
	if err := checkName(q.Name); err != nil {
		return nil, err
	}
	found, err := detach(ctx, r.goroutines, r.current.Load().newRequest(nil).lookup(q, forClient).refresh)
	if err == nil && found.Reason != nil {
		r.rootPath.suspectClock(found.Reason)
	}
	return found.Answer, err
}
