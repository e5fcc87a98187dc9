package daemon

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/handover"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

const sourceCheckEvery = 20 * time.Millisecond

// TakeOver is [Daemon.Start] for a process that [Daemon.HandOver] has started. It answers nothing until it
// can answer as the old process would. After an error, that one's sockets are as they were.
func (d *Daemon) TakeOver(ctx context.Context, from *handover.Predecessor) error {
	stream := bufio.NewReader(from)
	in, err := readInheritance(stream)
	if err != nil {
		return err
	}
	if err := d.opts.Sockets.Inherit(in.Sockets, from.NextFile); err != nil {
		return err
	}
	if err := d.inherit(in); err != nil {
		return err
	}
	if err := d.awaitSources(ctx, in); err != nil {
		return err
	}
	d.controller.mu.Lock()
	defer d.controller.mu.Unlock()
	d.inheritCache(stream, in)
	change, err := d.bind(d.controller.state().config) // last, since a new address may take queries from an old wildcard
	if err != nil {
		return err
	}
	d.serve(change, in.Taken)
	from.Report(d.opts.Version, nil)
	d.opts.Sockets.Settle()
	return nil
}

func readInheritance(stream *bufio.Reader) (in inheritance, err error) {
	line, err := stream.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &in)
	}
	switch {
	case in.Version > inheritanceVersion:
		return in, fmt.Errorf("the running resolver hands over in format %d, from a later release, and this one knows format %d; restart it instead", in.Version, inheritanceVersion)
	case err != nil:
		return in, fmt.Errorf("cannot read what the running resolver hands over: %w", err)
	}
	return in, nil
}

// inherit puts in force what `sotto ctl` had changed, and begins to fetch lists and zones.
func (d *Daemon) inherit(in inheritance) error {
	d.controller.mu.Lock()
	defer d.controller.mu.Unlock()
	d.readiness.draining.Store(in.Draining)
	d.queryPath.wayOut.dead.Store(in.WayOutDead && d.controller.state().config.settings.Readiness.MaxOutage > 0)
	d.queryPath.server.SetOwnCookieSecret(in.CookieSecret)
	for _, l := range in.LoggedClients {
		_ = d.queryPath.server.LogClients([]netip.Prefix{l.Client}, l.Until) // they were few enough before
	}
	next := *d.controller.state().config
	d.inheritNegativeAnchors(next.resolver.Anchors, in.NegativeAnchors)
	for fleet, changes := range in.AnchorChanges {
		next.anchorLedger.merge(fleet, changes)
	}
	next.standIns = standInListeners(next.settings, nil, d.opts.Sockets.Activated())
	next.addedRoutes = nil
	for _, f := range in.Forwards {
		next.addedRoutes = append(next.addedRoutes, addedRoute{resolver.Route{Zone: f.Zone, To: f.To, Stub: f.Stub, Insecure: f.Insecure}, f.Tag})
	}
	if err := d.controller.apply(&next); err != nil {
		return err
	}
	if len(in.Rules) > 0 && !slices.Equal(in.Rules, next.rules) {
		_, _ = d.rules.replace(in.Rules) // they are in force, and the log tells of a failure to save them
	}
	if left := in.Portal.Until.Sub(d.opts.Now()); in.Portal.Active && left > 0 {
		if _, err := d.portal.start(admin.PortalRequest{To: in.Portal.To, For: left}); err != nil {
			d.opts.Log.Info("portal mode has ended", zap.String("why", err.Error()))
		}
	}
	d.reloader.startRefreshJobs()
	return nil
}

// inheritNegativeAnchors adds those of `sotto ctl nta` that no file in state-dir has brought.
func (d *Daemon) inheritNegativeAnchors(store *trustanchors.Store, anchors []trustanchors.NegativeAnchor) {
	present := map[dnswire.Name]bool{}
	for _, a := range store.NegativeAnchors() {
		present[a.Zone] = true
	}
	for _, a := range anchors {
		if left := a.Until.Sub(d.opts.Now()); !present[a.Zone] && left > 0 {
			if err := store.AddNegative(a.Zone, left); err != nil {
				d.opts.Log.Warn("trouble with an inherited negative anchor", zap.Stringer("zone", a.Zone), zap.Error(err))
			}
		}
	}
}

// awaitSources waits for each list and policy zone that the old process had loaded, and for any zone
// for want of which this one would fail clients that the old one answers.
func (d *Daemon) awaitSources(ctx context.Context, in inheritance) error {
	for {
		waiting := false
		for _, source := range d.fetchedSources() {
			needed := in.Loaded[source.name] || source.awaited && !in.Awaited[source.name]
			if source.loaded || !needed {
				continue
			}
			if source.err != nil {
				return fmt.Errorf("cannot load %s: %w", source.name, source.err)
			}
			waiting = true
		}
		if !waiting {
			return nil
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(sourceCheckEvery):
		}
	}
}

// inheritCache drops what the settings have outdated since the old process read them, as a reload would.
func (d *Daemon) inheritCache(snapshot io.Reader, in inheritance) {
	learntUnder, now := in.cacheFingerprint(), d.controller.state().config
	if err := d.queryPath.cache.Load(snapshot, learntUnder.String()); err != nil {
		d.opts.Log.Warn("going on without all of the old process's cache", zap.Error(err))
	}
	outdated := changedKeys(learntUnder, now.cacheFingerprint())
	for _, zone := range append(outdated, noLongerShared(in.Sharing, now.sharing())...) {
		d.controller.flush(cache.Scope{Name: zone, Tree: true})
	}
	d.opts.Log.Info("took over the cache", zap.Int("entries", d.queryPath.cache.Usage().Entries))
}
