package resolver

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// The timers of RFC 8767 §5.
const (
	staleAfter     = 1800 * time.Millisecond // how long a client waits for fresh data
	leastFreshWait = 200 * time.Millisecond  // for a later link, once that time is up
	staleTTL       = 30
)

var (
	noteStale         = &dnswire.Error{Code: dns.ExtendedErrorCodeStaleAnswer, Reason: "its servers gave no fresh answer in time"}
	noteStaleNXDomain = &dnswire.Error{Code: dns.ExtendedErrorCodeStaleNXDOMAINAnswer, Reason: noteStale.Reason}
)

// resolveOrStale puts expired data in the place of one link that fails, or that keeps a client waiting.
// The work on that link goes on, for the next client. Data that fails validation is not hidden in this way.
func resolveOrStale(l *lookup, last *reply) (finding, error) {
	req := l.request
	old := req.cache.staleLink(l.question, l.subnet, req.resolver.now())
	if old.Answer == nil || l.lineage.in(keySearches) || old.Status == dnswire.Unchecked && !l.purpose.in(unvalidated) {
		return l.resolve(last)
	}
	fresh := startCall(req.resolver.goroutines, func() (finding, error) {
		found, err := l.resolve(last)
		if err != nil && l.purpose.in(clients) && req.budget.queries.Load() > 0 && !req.resolver.goroutines.stopped() {
			req.resolver.logFailure(l.question, dnswire.AsError(err))
		}
		return found, err
	})
	began := req.deadline.Add(-req.settings.cfg.Limits.Time)
	if !fresh.wait(time.Now().Add(max(staleAfter-time.Since(began), leastFreshWait))) && !req.metBogus.Load() {
		return finding{Hit: old}, nil
	}
	found, err := finishCall(context.Background(), fresh)
	if err != nil && !dnswire.AsError(err).Bogus() {
		return finding{Hit: old}, nil
	}
	return found, err
}

// staleLink returns an answer that has expired, and may still stand in for a fresh one.
func (c *cacheView) staleLink(q dnswire.Question, subnet netip.Prefix, now time.Time) cache.Hit {
	limit := int64(seconds(c.settings.cfg.ServeStale))
	if limit == 0 {
		return cache.Hit{}
	}
	hit := c.lastKnown(q, subnet, now)
	if hit.Answer == nil || hit.Fresh() || -hit.Left >= limit {
		return cache.Hit{}
	}
	hit.SetTTL(staleTTL)
	if hit.Status == dnswire.Secure && signaturesLeft(hit.Answer, now) == 0 {
		hit.Status = dnswire.Insecure
	}
	hit.Reason = noteStale
	return hit
}

// orStale is for a failure of the whole question, as when it is shed. It puts a response from the cache
// in its place, if there is one in which some link has expired.
func (c *cacheView) orStale(q Query, failure error) (Response, error) {
	if dnswire.AsError(failure).Bogus() {
		return Response{}, failure
	}
	now := c.now()
	response, err := c.settings.follow(q, func(link dnswire.Question) (cache.Hit, error) {
		hit := c.staleLink(link, q.Subnet, now)
		if hit.Answer == nil {
			hit = c.lastKnown(link, q.Subnet, now)
		}
		if hit.Answer == nil || hit.Status < dnswire.Insecure || !hit.Fresh() && hit.Reason != noteStale {
			return hit, ErrNotCached
		}
		return hit, nil
	})
	if err != nil || response.Note != noteStale && response.Note != noteStaleNXDomain {
		return Response{}, failure
	}
	return response, nil
}

// dropOutdated keeps what has expired from standing in for a newer answer that cannot be cached.
func (c *cacheView) dropOutdated(a *dnswire.Answer) {
	c.write(func(now time.Time) { c.store.Put(a, 0, now) })
}

// lastKnown returns the newer of a name's own answer and its alias.
func (c *cacheView) lastKnown(q dnswire.Question, subnet netip.Prefix, now time.Time) cache.Hit {
	hit := c.store.GetFor(q, subnet, now)
	if !followsCNAME(q.Type) {
		return hit
	}
	alias := c.store.GetFor(dnswire.Question{Name: q.Name, Type: dns.TypeCNAME}, subnet, now)
	if alias.Answer != nil && alias.Kind == dnswire.Alias && (hit.Answer == nil || age(alias) < age(hit)) {
		return alias
	}
	return hit
}
