package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/trustanchors"
)

const (
	maxReason = 200
	// maxNegativeLifetime is what [trustanchors.Store.AddNegative] allows.
	maxNegativeLifetime = 7 * 24 * time.Hour
)

// anchorCommands carries out `sotto ctl nta`, here or on another instance of the fleet.
type anchorCommands struct {
	controller *controller
	rechecker  *anchorRechecker
	now        func() time.Time
}

// addNegative takes the root without [admin.Exemption.Confirmed], as it has been promised to.
// The caller holds controller.mu.
func (a anchorCommands) addNegative(e admin.Exemption) (admin.NegativeAnchors, error) {
	return a.add(noFleet, e)
}

// removeNegative needs the caller to hold controller.mu.
func (a anchorCommands) removeNegative(zone dnswire.Name) (admin.NegativeAnchors, error) {
	loaded := a.controller.state().config
	list, err := a.change(noFleet, sharedcache.AnchorChange{Zone: zone}, loaded.resolver.Anchors.RemoveNegative(zone))
	if store := loaded.sharedCache; store != nil && loaded.anchorLedger.inForceFor(store.Fleet(), zone) {
		list.Warnings = append(list.Warnings, "the other instances keep this anchor; --fleet removes it from all")
	}
	return list, err
}

func (a anchorCommands) addForFleet(ctx context.Context, e admin.Exemption) (admin.NegativeAnchors, error) {
	if e.Zone == dnswire.Root && !e.Confirmed {
		return admin.NegativeAnchors{}, errors.New(`an anchor for the root turns all validation off; if that is meant, add "Confirmed": true`)
	}
	return a.acrossFleet(ctx, func(fleet string) (admin.NegativeAnchors, error) { return a.add(fleet, e) })
}

func (a anchorCommands) removeForFleet(ctx context.Context, zone dnswire.Name) (admin.NegativeAnchors, error) {
	return a.acrossFleet(ctx, func(fleet string) (admin.NegativeAnchors, error) {
		loaded := a.controller.state().config
		err := loaded.resolver.Anchors.RemoveNegative(zone)
		if !tookEffect(err) && loaded.anchorLedger.inForceFor(fleet, zone) {
			err = nil // the others have it
		}
		return a.change(fleet, sharedcache.AnchorChange{Zone: zone}, err)
	})
}

// acrossFleet makes a change under controller.mu, which it does not hold while it waits for the shared cache.
func (a anchorCommands) acrossFleet(ctx context.Context, change func(fleet string) (admin.NegativeAnchors, error)) (admin.NegativeAnchors, error) {
	store := a.controller.state().config.sharedCache
	if store == nil {
		return admin.NegativeAnchors{}, errNoFleet
	}
	_ = store.SyncAnchors(ctx, a.mergeFrom(store)) // so that this change follows one that was just made elsewhere
	list, err := locked(a.controller, change)(ctx, store.Fleet())
	if !tookEffect(err) {
		return list, err
	}
	if err := store.SyncAnchors(ctx, a.mergeFrom(store)); err != nil {
		return list, fmt.Errorf("the change is in force here, and reaches the others once the shared cache takes it: %w", err)
	}
	return list, err
}

func (a anchorCommands) add(fleet string, e admin.Exemption) (admin.NegativeAnchors, error) {
	loaded := a.controller.state().config
	switch {
	case len(e.Reason) > maxReason || strings.ContainsFunc(e.Reason, unicode.IsControl):
		return admin.NegativeAnchors{}, fmt.Errorf("a reason is up to %d bytes of plain text", maxReason)
	case !loaded.anchorLedger.hasRoom(fleet, e.Zone):
		return admin.NegativeAnchors{}, fmt.Errorf("the fleet has had anchors for %d zones within a week; put more in dnssec.negative-anchors", sharedcache.MaxAnchorChanges)
	}
	change := sharedcache.AnchorChange{Zone: e.Zone, Until: a.now().Round(0).Add(e.For), Reason: e.Reason, Failed: a.rechecker.lastFailure(e.Zone)}
	return a.change(fleet, change, loaded.resolver.Anchors.AddNegative(e.Zone, e.For))
}

// tookEffect reports whether a change to the anchors is in force, which it is even if it could not be saved.
func tookEffect(err error) bool { return err == nil || errors.Is(err, trustanchors.ErrNotSaved) }

// change follows up an edit of the anchors, which has had the given outcome.
func (a anchorCommands) change(fleet string, change sharedcache.AnchorChange, outcome error) (admin.NegativeAnchors, error) {
	loaded := a.controller.state().config
	if tookEffect(outcome) {
		loaded.anchorLedger.record(fleet, change)
		a.settle(change, fleet)
		if err := loaded.anchorLedger.save(loaded.ledgerFile); err != nil && outcome == nil {
			outcome = fmt.Errorf("%w: %w", trustanchors.ErrNotSaved, err)
		}
	}
	return a.listNegative(loaded), outcome
}

// settle drops what a change to the anchors has outdated.
func (a anchorCommands) settle(change sharedcache.AnchorChange, fleet string) {
	a.controller.flush(cache.Scope{Name: change.Zone, Tree: true})
	a.rechecker.startOver(change.Zone)
	if !change.Until.IsZero() {
		a.controller.log.Warn("validation is off in this zone", zap.Stringer("zone", change.Zone), zap.Time("until", change.Until),
			zap.Bool("fleet", fleet != noFleet), zap.String("reason", change.Reason))
	}
}

// mergeFrom returns the function that obeys the other instances. It takes controller.mu only if there is news.
func (a anchorCommands) mergeFrom(store *sharedcache.Store) sharedcache.MergeAnchors {
	var compared *trustanchors.Store // with the fleet's anchors; a reload makes another
	return func(stored []sharedcache.AnchorChange) []sharedcache.AnchorChange {
		loaded := a.controller.state().config
		news, known := loaded.anchorLedger.merge(store.Fleet(), stored)
		if compared != loaded.resolver.Anchors {
			compared = loaded.resolver.Anchors
			news = append(news, missingFrom(compared, known, a.now())...)
		}
		if len(news) > 0 {
			a.obey(store.Fleet(), slices.Compact(slices.Sorted(slices.Values(news))))
		}
		return known
	}
}

// missingFrom returns the zones whose anchors the fleet has, and a store has lost with its state file or its settings.
func missingFrom(anchors *trustanchors.Store, fleet []sharedcache.AnchorChange, now time.Time) (zones []dnswire.Name) {
	present := anchors.NegativeAnchors()
	for _, c := range fleet {
		if c.Until.After(now) && !slices.ContainsFunc(present, func(a trustanchors.NegativeAnchor) bool { return a.Zone == c.Zone }) {
			zones = append(zones, c.Zone)
		}
	}
	return zones
}

func (a anchorCommands) obey(fleet string, zones []dnswire.Name) {
	a.controller.mu.Lock()
	defer a.controller.mu.Unlock()
	if a.controller.state().handedOver {
		return
	}
	loaded := a.controller.state().config
	for _, zone := range zones {
		change, whose := loaded.anchorLedger.latest(zone)
		if whose != fleet {
			continue
		}
		var err error // for an anchor that is in the settings, or for the removal of one that is not here
		if left := change.Until.Sub(a.now()); left > 0 {
			err = loaded.resolver.Anchors.AddNegative(zone, min(left, maxNegativeLifetime))
		} else {
			change.Until, err = time.Time{}, loaded.resolver.Anchors.RemoveNegative(zone)
		}
		if tookEffect(err) {
			a.settle(change, fleet)
		}
	}
	_ = loaded.anchorLedger.save(loaded.ledgerFile) // it is in the log
}

func (a anchorCommands) listNegative(c *loadedConfig) (list admin.NegativeAnchors) {
	for _, anchor := range c.resolver.Anchors.NegativeAnchors() {
		item := admin.NegativeAnchor{NegativeAnchor: anchor, Recheck: a.rechecker.outcome(anchor.Zone)}
		if change, whose := c.anchorLedger.latest(anchor.Zone); !anchor.Until.IsZero() && !change.Until.IsZero() {
			item.Reason, item.Fleet = change.Reason, c.sharedCache != nil && whose == c.sharedCache.Fleet()
		}
		list.Anchors = append(list.Anchors, item)
	}
	return list
}

func listAnchors(c *loadedConfig) admin.Anchors {
	return admin.Anchors{Anchors: c.resolver.Anchors.Anchors()}
}
