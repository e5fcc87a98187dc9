package daemon

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/resolver"
)

const maxListed = 100_000

// cacheCommands carries out `sotto ctl flush` and `sotto ctl cache`.
type cacheCommands struct {
	controller *controller
	queryPath  *queryPath
	now        func() time.Time
}

// flush also keeps the shared cache from putting the names straight back. The caller holds controller.mu.
func (c cacheCommands) flush(scope cache.Scope) (admin.Flushed, error) {
	if store := c.controller.state().config.sharedCache; store != nil {
		store.Hide(scope)
	}
	return admin.Flushed{Entries: c.controller.flush(scope)}, nil
}

// flushFleet holds controller.mu for this instance's flush, but not while it waits for the shared cache.
func (c cacheCommands) flushFleet(ctx context.Context, scope cache.Scope) (admin.Flushed, error) {
	store := c.controller.state().config.sharedCache
	if store == nil {
		return admin.Flushed{}, errNoFleet
	}
	flushed, err := locked(c.controller, c.flush)(ctx, scope)
	if err != nil {
		return flushed, err
	}
	if err := store.Flush(ctx, scope); err != nil {
		return flushed, fmt.Errorf("this instance is flushed, but the others may not be; try again when the shared cache is back: %w", err)
	}
	return flushed, nil
}

// show lists the cache from which clients are being served. The caller holds controller.mu.
func (c cacheCommands) show(query admin.CacheQuery) (report admin.CacheReport, _ error) {
	if query.Name == "" || query.Limit < 1 || query.Limit > maxListed {
		return report, fmt.Errorf("give a name, and a limit from 1 to %d", maxListed)
	}
	active := c.queryPath.cache
	if portal := c.controller.state().portal; portal != nil {
		active = portal.temporary.cache
	}
	hits := active.List(query.Scope, maxListed+1, c.now())
	report.Truncated = len(hits) > maxListed
	hits = slices.DeleteFunc(hits, func(h cache.Hit) bool { return query.Type != 0 && h.Type != query.Type && h.Type != dns.TypeCNAME })
	slices.SortFunc(hits, func(a, b cache.Hit) int { return cmp.Or(a.Name.Compare(b.Name), cmp.Compare(a.Type, b.Type)) })
	if len(hits) > query.Limit {
		hits, report.Truncated = hits[:query.Limit], true
	}
	for _, hit := range hits {
		report.Entries = append(report.Entries, describeEntry(hit))
	}

	q := dnswire.Question{Name: query.Name, Type: cmp.Or(query.Type, dns.TypeA)}
	direct := slices.ContainsFunc(hits, func(h cache.Hit) bool {
		return h.Fresh() && h.Name == q.Name && (h.Type == q.Type || h.Kind == dnswire.Alias)
	})
	if response, err := c.queryPath.server.Settings().Resolver.Cached(resolver.Query{Question: q}); err == nil && !direct && response.Status == dnswire.Secure {
		report.Inferred = new(describeReply(q, response))
	}
	return report, nil
}
