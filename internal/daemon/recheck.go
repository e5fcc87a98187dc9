package daemon

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

const (
	recheckEvery = time.Minute
	maxRechecks  = 20 // at a time; those that have waited longest come first
)

// An anchorRechecker finds out whether the zones under negative anchors validate again (RFC 7646 §4).
// It only tells: a zone may be mended at some of its servers alone, and the anchor is the operator's to remove.
type anchorRechecker struct {
	opts      Options
	state     func() *state
	queryPath *queryPath
	temporary *temporaryResolvers

	mu    sync.Mutex
	zones map[dnswire.Name]admin.Recheck
}

func (r *anchorRechecker) run(ctx context.Context) {
	every(ctx, recheckEvery, func() { r.recheck(ctx) })
}

// lastFailure returns the question to try besides the zone's SOA, which may be sound while other records are
// not. It is zero if none is known.
func (r *anchorRechecker) lastFailure(zone dnswire.Name) dnswire.Question {
	for _, f := range r.queryPath.server.Failures() {
		if f.Question.Name.Within(zone) && f.Reason.Bogus() && f.Reason.Zone.Within(zone) {
			return f.Question
		}
	}
	change, _ := r.state().config.anchorLedger.latest(zone)
	return change.Failed
}

// startOver is for a zone whose anchor has changed.
func (r *anchorRechecker) startOver(zone dnswire.Name) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.zones, zone)
}

func (r *anchorRechecker) outcome(zone dnswire.Name) admin.Recheck {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.zones[zone]
}

func (r *anchorRechecker) countMended(c *loadedConfig) (mended int) {
	for _, anchor := range c.resolver.Anchors.NegativeAnchors() {
		if r.outcome(anchor.Zone).Mended {
			mended++
		}
	}
	return mended
}

// recheck asks by a resolver of its own, so that what it finds never reaches a client.
func (r *anchorRechecker) recheck(ctx context.Context) {
	now := r.state()
	zones := r.due(now.config)
	if len(zones) == 0 || now.portal != nil || !now.config.settings.DNSSEC.Validate {
		return
	}
	cfg := now.config.effectiveResolverConfig()
	cfg.Anchors, cfg.LogOnly = cfg.Anchors.WithoutNegative(), false
	temp, err := r.temporary.create(forOneUse(cfg, r.opts.Log))
	if err != nil {
		return // the same settings are in force, so it cannot fail
	}
	defer r.temporary.discard(temp)
	for _, zone := range zones {
		change, _ := now.config.anchorLedger.latest(zone)
		problem := findProblem(ctx, temp.resolver, zone, change.Failed)
		if ctx.Err() != nil {
			return
		}
		r.note(zone, problem)
	}
}

// due forgets the anchors that have ended, and returns those to look at now. An anchor in the settings for
// a forwarded or special-use zone is taken to be for a private one, of which the public DNS must not hear.
func (r *anchorRechecker) due(c *loadedConfig) []dnswire.Name {
	routes := c.effectiveRoutes()
	isPrivate := func(anchor trustanchors.NegativeAnchor) bool {
		forwards := func(route resolver.Route) bool {
			return route.Zone != dnswire.Root && (anchor.Zone.Within(route.Zone) || route.Zone.Within(anchor.Zone))
		}
		return anchor.Until.IsZero() && (resolver.IsSpecialUse(anchor.Zone) || slices.ContainsFunc(routes, forwards))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := map[dnswire.Name]admin.Recheck{}
	for _, anchor := range slices.DeleteFunc(c.resolver.Anchors.NegativeAnchors(), isPrivate) {
		kept[anchor.Zone] = r.zones[anchor.Zone]
	}
	r.zones = kept
	zones := slices.SortedFunc(maps.Keys(kept), func(a, b dnswire.Name) int { return kept[a].Checked.Compare(kept[b].Checked) })
	return zones[:min(len(zones), maxRechecks)]
}

// findProblem returns "" if a zone would do without its anchor, as it does too once it has no DS.
func findProblem(ctx context.Context, r *resolver.Resolver, zone dnswire.Name, failed dnswire.Question) string {
	response, err := r.Answer(ctx, resolver.Query{Question: dnswire.Question{Name: zone, Type: dns.TypeSOA}})
	switch {
	case err != nil:
		return err.Error()
	case response.Rcode == dns.RcodeNameError:
		return "the name does not exist"
	case failed.Name == "":
		return ""
	}
	if _, err := r.Answer(ctx, resolver.Query{Question: failed}); err != nil {
		return err.Error()
	}
	return ""
}

func (r *anchorRechecker) note(zone dnswire.Name, problem string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before, ok := r.zones[zone]
	if !ok { // the anchor has changed meanwhile
		return
	}
	mended := problem == ""
	r.zones[zone] = admin.Recheck{Checked: r.opts.Now(), Mended: mended, Problem: problem}
	switch {
	case mended && !before.Mended:
		r.opts.Log.Warn("this zone is mended: it validates again, so its negative trust anchor can be removed", zap.Stringer("zone", zone))
	case !mended && before.Mended:
		r.opts.Log.Warn("this zone fails again, and needs its negative trust anchor", zap.Stringer("zone", zone), zap.String("why", problem))
	}
}
