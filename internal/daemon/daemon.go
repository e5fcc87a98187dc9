// Package daemon is the one place where a resolver is assembled from its settings. The commands,
// the demo and the tests all start here.
//
// [New] opens every file and starts nothing, which is all that a check or a single query needs.
// [Daemon.Start] binds the sockets and begins to serve.
//
// A [Daemon] only wires these parts together:
//
//	queryPath           the cache, the resolver and the server, which last as long as the daemon
//	loader              reads the files that the settings name into a loadedConfig
//	controller          puts each change in force, and publishes the resulting state
//	reloader            replaces the loadedConfig, and runs the jobs that refresh it
//	listeners           the addresses and the control socket, which a reload or an upgrade may change
//	portalMode          hands clients to the network's own resolver for a while
//	monitor, tracer     the status, metrics, listings and traces
//	chores              the history, the user's rules and the page's credentials, for ctl and the page alike
//	readiness           what /readyz says
//	anchorCommands      negative anchors, here and across the fleet, and their rechecks
//	temporaryResolvers  the resolvers of traces and of portal mode
//
// There are two locks, taken in this order: controller.mu, which a reload, an upgrade or a snapshot
// holds for as long as it lasts, and temporaryResolvers.mu, which is held only for moments. The monitor,
// the tracer and readiness are not given the controller, so they cannot wait for its lock.
package daemon

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/recording"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/clock"
	"github.com/sottodns/sotto/internal/sys/handover"
)

// Options is the daemon's surroundings. The zero value is the real ones, with no log.
type Options struct {
	Log  *zap.Logger
	Now  func() time.Time
	Dial transport.Dial

	// LogDropped counts the lines that Log has lost, if it can lose any.
	LogDropped func() uint64

	// Sockets holds those that the process was given, if any. The daemon closes it.
	Sockets *sockets.Pool

	Hooks   []server.Hook
	Version string
	// ControlSocket is used if the settings name none. Its folder is taken to be sotto's alone.
	ControlSocket string
	// Reload reads the settings again and calls [Daemon.Reload], for `sotto ctl reload`.
	Reload func() error
	// Upgrade calls [Daemon.HandOver], for `sotto ctl upgrade`.
	Upgrade func(context.Context) (handover.Successor, error)
	// Drain waits for the queries that came by [Daemon.Exchange], so that Close treats them as a listener's.
	Drain func()

	// Another root than the Internet's, for settings that name no file for it.
	RootHints []cache.NameServer
	Anchors   string // DS records

	// For a replay:
	player *recording.Player
	pinned map[dnswire.Name][][]byte // the RDATA of the keys of forwarded zones
}

// A Daemon is a resolver with all that serves it.
type Daemon struct {
	opts       Options // with Log and Now filled in
	queryPath  *queryPath
	controller *controller
	reloader   *reloader
	listeners  *listeners
	portal     *portalMode
	readiness  *readiness
	monitor    *monitor
	tracer     *tracer
	rules      ruleCommands
	anchors    anchorCommands
	jobs       *backgroundJobs // those that outlast a reload; set by Start under controller.mu
}

// New assembles a resolver. An error names the setting at fault.
func New(cfg *config.Config, opts Options) (*Daemon, error) {
	panics := new(atomic.Uint64)
	opts.Log = background.CountPanics(cmp.Or(opts.Log, zap.NewNop()), panics)
	opts.Sockets = cmp.Or(opts.Sockets, new(sockets.Pool))
	if opts.Now == nil {
		opts.Now = clock.Now
	}
	path := newQueryPath(cfg, opts)
	loader := loader{opts: opts, queryPath: path}
	loaded, err := loader.load(cfg, new(loadedConfig))
	if err != nil {
		return nil, err
	}
	if err := path.assemble(loaded, opts); err != nil {
		return nil, err
	}
	control := newController(loaded, path, opts.Log)
	ready := &readiness{server: path.server, wayOut: &path.wayOut, log: opts.Log}
	path.ready = ready.ready
	portals, traces := newTemporaryResolvers(), newTemporaryResolvers()
	listeners := &listeners{opts: opts, server: path.server, clients: listener.NewSet(opts.Sockets, path.server)}
	rechecker := &anchorRechecker{opts: opts, state: control.state, queryPath: path, temporary: traces}
	return &Daemon{
		opts: opts, queryPath: path, controller: control, readiness: ready, listeners: listeners,
		reloader: &reloader{opts: opts, controller: control, loader: loader, queryPath: path, listeners: listeners},
		portal:   &portalMode{opts: opts, controller: control, mainResolver: path.resolver, temporary: portals},
		monitor:  &monitor{opts: opts, state: control.state, queryPath: path, portals: portals, traces: traces, rechecker: rechecker, readiness: ready, panics: panics},
		rules:    ruleCommands{control, opts.Now, opts.Log, make(chan struct{}, 1)},
		anchors:  anchorCommands{control, rechecker, opts.Now},
		tracer:   &tracer{opts: opts, state: control.state, queryPath: path, temporary: traces, running: make(chan struct{}, MaxTraces)},
	}, nil
}

// Start binds the sockets, and serves until Close.
func (d *Daemon) Start() error {
	d.controller.mu.Lock()
	defer d.controller.mu.Unlock()
	loaded := d.controller.state().config
	change, err := d.bind(loaded)
	if err != nil {
		return err
	}
	restoreSnapshot(loaded, d.queryPath.cache, d.opts.Log)
	d.serve(change, snapshotTime(loaded.settings, d.opts.Now()))
	d.reloader.startRefreshJobs()
	return nil
}

// bind is the first step of a start. The caller holds controller.mu.
func (d *Daemon) bind(loaded *loadedConfig) (listenerChange, error) {
	cfg, l := loaded.settings, d.listeners
	if err := transport.Sources(cfg.Resolver.Outgoing).Check(); err != nil {
		return listenerChange{}, cfg.Errorf("resolver.outgoing", "%v", err)
	}
	l.connections, l.site, l.commands = connectionLimit(cfg, d.opts.Log), admin.NewSite(d), d.commands()
	change, err := l.prepare(loaded)
	if err == nil {
		change.control = l.bindControl(cfg)
	}
	return change, err
}

// serve obeys the fleet's flushes from the time at which the cache was last up with them.
func (d *Daemon) serve(change listenerChange, cachedAt time.Time) {
	d.controller.publish(func(s *state) {
		s.listener, s.started = d.listeners.clients, d.opts.Now()
		change.publishIn(s)
	})
	d.controller.reconfigureServer() // now that the ports are known
	d.readiness.serving.Store(true)
	d.listeners.commit(change)
	jobs := []job{sharedCacheJob(d.controller, d.anchors, cachedAt)}
	d.jobs = startJobs(d.opts.Log, append(jobs, d.housekeepingJobs()...)...)
	logEndpoints(d.opts.Log, nil, d.controller.state().endpoints)
}

// housekeepingJobs watch the host, end rules, save the cache, and write the history and dnstap.
func (d *Daemon) housekeepingJobs() []job {
	jobs := []job{
		d.queryPath.devices.Run, d.queryPath.devices.RunLookups, d.controller.followSubnets, d.controller.followHostsFiles,
		hostWatcher{opts: d.opts, queryPath: d.queryPath}.job(),
		d.rules.maintain,
		wayOutWatcher{d.queryPath, d.controller.state, d.opts.Log}.run,
		d.anchors.rechecker.run,
		d.queryPath.history.Run,
		func(ctx context.Context) { every(ctx, time.Minute, d.queryPath.server.TidyLoggedClients) },
		func(ctx context.Context) {
			every(ctx, snapshotEvery, func() { saveSnapshot(d.controller, d.queryPath.cache) })
		},
	}
	if tap := d.queryPath.tap; tap != nil {
		jobs = append(jobs, tap.Run)
	}
	return jobs
}

// drainTime is how long Close lets the queries under way run on.
const drainTime = 2 * time.Second

// Close answers the queries under way, saves what is to be kept, and waits for every goroutine.
func (d *Daemon) Close() {
	defer d.queryPath.devices.Close()
	d.controller.mu.Lock()
	d.opts.Sockets.Close()
	clients, refreshJobs, jobs := d.controller.state().listener, d.reloader.refreshJobs, d.jobs
	d.controller.publish(func(s *state) { s.listener = nil })
	d.readiness.serving.Store(false)
	d.controller.endPortal("the resolver is stopping")
	d.controller.mu.Unlock()

	closeResolver := d.queryPath.resolver.Close
	if clients == nil {
		closeResolver()
		refreshJobs.stop() // of a takeover that failed
		return
	}
	// A query that is stuck is failed, so that its client hears before the socket closes.
	deadline := time.AfterFunc(drainTime, closeResolver)
	clients.Close()
	if d.opts.Drain != nil {
		d.opts.Drain()
	}
	deadline.Stop()
	refreshJobs.cancel()
	closeResolver()
	refreshJobs.stop()
	d.listeners.closeHTTP()
	jobs.stop()
	d.portal.goroutines.Wait()
	forwardCommands{d.controller, d.opts.Log}.removeAll() // so that the snapshot suits the next start
	saveSnapshot(d.controller, d.queryPath.cache)
}
