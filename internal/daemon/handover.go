package daemon

// This file is the old process's side of an upgrade in place, and takeover.go is the new one's.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/handover"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

const (
	inheritanceVersion = 1
	// upgradeTimeout allows for lists and zones that must be fetched again, and is less than `sotto ctl` waits.
	upgradeTimeout = 5 * time.Minute
)

var (
	errUpgrading = errors.New("an upgrade is under way; try again when it is over")
	errUpgraded  = errors.New("a new process has taken over meanwhile; try again")
)

// An inheritance is what a process knows and its settings don't say. It is sent as a line of JSON, and
// a snapshot of the cache follows. A field may be added without a new version.
type inheritance struct {
	Version int               `json:"sotto_handover"`
	Taken   time.Time         `json:"taken"`
	Sockets []sockets.Bequest `json:"sockets"`

	Fingerprint     []zoneFingerprint             `json:"fingerprint"` // of the cache
	Loaded          map[string]bool               `json:"loaded"`      // by the names of [Daemon.fetchedSources]
	Rules           []policy.Rule                 `json:"rules"`
	NegativeAnchors []trustanchors.NegativeAnchor `json:"negative_anchors"`
	Forwards        []inheritedForward            `json:"forwards"`
	Portal          admin.Portal                  `json:"portal"`
	Draining        bool                          `json:"draining"`
	CookieSecret    cookie.Secret                 `json:"cookie_secret"`
	LoggedClients   []server.LoggedClient         `json:"logged_clients"`
	Awaited         map[string]bool               `json:"awaited"` // like Loaded
	Sharing         *sharing                      `json:"sharing"`
	WayOutDead      bool                          `json:"way_out_dead"`

	AnchorChanges map[string][]sharedcache.AnchorChange `json:"anchor_changes"` // of the [anchorLedger]
}

type zoneFingerprint struct {
	Zone dnswire.Name `json:"zone"`
	Text []byte       `json:"text"`
}

type inheritedForward struct {
	Zone     dnswire.Name         `json:"zone"`
	To       []resolver.Forwarder `json:"to"`
	Stub     bool                 `json:"stub"`
	Insecure bool                 `json:"insecure"`
	Tag      string               `json:"tag"`
}

// HandOver starts a program, which calls [Daemon.TakeOver], and goes on answering until it has. The channel is
// closed when this daemon has answered all that it took, and is then to be closed. After an error, the
// daemon goes on as it was.
func (d *Daemon) HandOver(ctx context.Context, to handover.Program) (_ handover.Successor, done <-chan struct{}, err error) {
	taken := d.opts.Now()
	d.controller.mu.Lock() // so that no change comes too late to be handed over
	defer d.controller.mu.Unlock()
	if err := d.controller.state().checkChangeable(); err != nil {
		return handover.Successor{}, nil, err
	}
	d.readiness.frozen.Store(true)
	d.reloader.refreshJobs.stop() // the new process writes their files from now on
	successor, err := d.startSuccessor(ctx, to, taken)
	if err != nil {
		d.readiness.frozen.Store(false)
		d.reloader.startRefreshJobs()
		return successor, nil, err
	}
	d.controller.publish(func(s *state) { s.handedOver = true })
	return successor, d.listeners.retire(), nil
}

func (d *Daemon) startSuccessor(ctx context.Context, program handover.Program, taken time.Time) (handover.Successor, error) {
	bequests, files, err := d.opts.Sockets.Bequeath()
	if err != nil {
		return handover.Successor{}, err
	}
	defer func() {
		for _, file := range files {
			file.Close()
		}
	}()
	in := d.bequeath()
	in.Taken, in.Sockets = taken, bequests
	ctx, cancel := context.WithTimeoutCause(ctx, upgradeTimeout, fmt.Errorf("%s was not ready after %v", program.Path, upgradeTimeout))
	defer cancel()
	return program.Start(ctx, files, func(w io.Writer) error {
		if err := json.NewEncoder(w).Encode(in); err != nil {
			return err
		}
		return d.queryPath.cache.Save(w, in.cacheFingerprint().String())
	})
}

func (d *Daemon) bequeath() inheritance {
	s := d.controller.state()
	in := inheritance{
		Version: inheritanceVersion, Loaded: map[string]bool{}, Awaited: map[string]bool{},
		Sharing: s.config.sharing(), WayOutDead: d.queryPath.wayOut.dead.Load(),
		Rules: s.config.rules, NegativeAnchors: s.config.resolver.Anchors.NegativeAnchors(),
		LoggedClients: d.queryPath.server.LoggedClients(), AnchorChanges: s.config.anchorLedger.all(),
		Portal: s.portal.describe(), Draining: d.readiness.draining.Load(), CookieSecret: d.queryPath.server.OwnCookieSecret(),
	}
	for zone, text := range s.config.cacheFingerprint() {
		in.Fingerprint = append(in.Fingerprint, zoneFingerprint{zone, []byte(text)})
	}
	for _, source := range d.fetchedSources() {
		in.Loaded[source.name], in.Awaited[source.name] = source.loaded, source.awaited
	}
	for _, r := range s.config.addedRoutes {
		in.Forwards = append(in.Forwards, inheritedForward{r.Zone, r.To, r.Stub, r.Insecure, r.tag})
	}
	return in
}

func (in inheritance) cacheFingerprint() cacheFingerprint {
	f := cacheFingerprint{}
	for _, z := range in.Fingerprint {
		f[z.Zone] = string(z.Text)
	}
	return f
}

// A fetchedSource is a blocklist or a policy zone, which a process may start without.
type fetchedSource struct {
	name    string
	loaded  bool
	awaited bool // some clients are failed for want of it
	err     error
}

func (d *Daemon) fetchedSources() (all []fetchedSource) {
	c, serving := d.controller.state().config, d.queryPath.server.Settings()
	for _, l := range c.policy.Status() {
		all = append(all, fetchedSource{"the list " + l.List, !l.Updated.IsZero(), false, l.Err})
	}
	for _, z := range c.policyZones.Status() {
		awaited := serving.Awaits(c.policyZones.Find(z.Name))
		all = append(all, fetchedSource{"the policy zone " + z.Name.String(), !z.Updated.IsZero(), awaited, z.Err})
	}
	return all
}

// upgradeOnRequest carries out `sotto ctl upgrade`.
func (d *Daemon) upgradeOnRequest(ctx context.Context, _ admin.None) (admin.Upgraded, error) {
	if d.opts.Upgrade == nil {
		return admin.Upgraded{}, errors.New("this resolver has no binary to start again")
	}
	successor, err := d.opts.Upgrade(ctx)
	if err != nil {
		return admin.Upgraded{}, errors.Join(err, errors.New("the old process goes on"))
	}
	return admin.Upgraded(successor), nil
}
