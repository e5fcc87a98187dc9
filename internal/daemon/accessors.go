package daemon

import (
	"context"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/policy/blocklist"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/resolver"
)

// Resolver returns the resolver, which works without Start.
func (d *Daemon) Resolver() *resolver.Resolver { return d.queryPath.resolver }

// Handler returns what answers clients' packets, which works without Start.
func (d *Daemon) Handler() listener.Handler { return d.queryPath.server }

// Exchange answers a request that has come to no listener, as [listener.Exchange] does.
func (d *Daemon) Exchange(req *listener.Request) (reply []byte, finish func(context.Context) []byte) {
	return listener.Exchange(d.queryPath.server, req, listener.WarnIn(d.opts.Log))
}

// Answer gives what a client outside every view would get, and tells a journal how, unless that is nil.
// It works without Start.
func (d *Daemon) Answer(q dnswire.Question, journal *trace.Journal) (resolver.Response, error) {
	response, _, err := d.queryPath.server.Settings().Resolve(q, netip.Addr{}, journal)
	return response, err
}

// ResolverConfig returns the resolver's settings in force, with the files that they name read.
func (d *Daemon) ResolverConfig() resolver.Config {
	return d.controller.state().config.effectiveResolverConfig()
}

// Warnings lists the settings in force that are unlikely to do what was meant.
func (d *Daemon) Warnings() []error { return d.controller.state().config.warnings() }

// LogWarnings logs them.
func (d *Daemon) LogWarnings() {
	for _, warning := range d.Warnings() {
		d.opts.Log.Warn("doubtful setting", zap.Error(warning))
	}
}

// WantsAutoReload reports whether the settings in force ask for a reload when their files change.
func (d *Daemon) WantsAutoReload() bool { return d.controller.state().config.settings.AutoReload }

// Lists describes the blocklists and allowlists.
func (d *Daemon) Lists() []blocklist.Status { return d.controller.state().config.policy.Status() }

// Certificate returns the serving certificate, or nil if there is none. A reload keeps the same one, or removes it.
func (d *Daemon) Certificate() *listener.Certificate { return d.controller.state().config.certificate }

// Addresses returns where the daemon listens, once it has started.
func (d *Daemon) Addresses() []listener.Address { return slices.Clone(d.controller.state().addresses) }

// Endpoints is Addresses with the admin address and the control socket, as text.
func (d *Daemon) Endpoints() []admin.Endpoint { return slices.Clone(d.controller.state().endpoints) }

// Reload puts new settings in force without a pause, and keeps what the cache holds unless they
// outdate it. After an error, the old settings are still in force.
func (d *Daemon) Reload(cfg *config.Config) error {
	_, err := d.ReloadFrom(func() (*config.Config, error) { return cfg, nil })
	return err
}

// ReloadFrom is [Daemon.Reload] for settings that have yet to be read, so that the status can tell
// of a failure to read them.
func (d *Daemon) ReloadFrom(read func() (*config.Config, error)) (*config.Config, error) {
	return d.reloader.reloadFrom(read)
}

// Ready reports whether the daemon is answering clients, has its policy zones and a way out, and is neither draining nor about to stop.
func (d *Daemon) Ready() bool { return d.readiness.ready() }

// AwaitsZones reports whether some clients must wait for the first transfer of a policy zone.
func (d *Daemon) AwaitsZones() bool { return d.readiness.awaitsZones() }

// Withdraw fails readiness for good, and goes on answering for drain-delay, so that routers and
// balancers can turn away before [Daemon.Close].
func (d *Daemon) Withdraw() { d.readiness.withdraw(d.controller.state().config.settings.DrainDelay) }

// Status describes the daemon, once it has started.
func (d *Daemon) Status() admin.Status { return d.monitor.status() }

// Counters returns what the daemon has done so far.
func (d *Daemon) Counters() admin.Counters { return d.monitor.counters(d.controller.state()) }

// ShowsPageTo reports whether a client may see the status page.
func (d *Daemon) ShowsPageTo(client netip.Addr) bool {
	return d.controller.state().config.statusPage.Allows(client)
}

// Page returns what else the settings say of the page.
func (d *Daemon) Page() admin.Page {
	cfg := d.controller.state().config.settings
	return admin.Page{Names: cfg.Page.Names, Credentials: credentialsOf(cfg), Now: d.opts.Now(), Log: d.opts.Log}
}

// Chores returns what `sotto ctl` and the page can both do.
func (d *Daemon) Chores() admin.Chores { return chores{d.controller, d.queryPath, d.rules, d.opts} }

// LookUp resolves a question as for a client, but with an empty cache, so that it shows the whole way
// from the root. It leaves nothing behind, and works without Start.
func (d *Daemon) LookUp(ctx context.Context, req admin.TraceRequest) (Lookup, error) {
	return d.tracer.lookUp(ctx, req)
}

// Trace is [Daemon.LookUp] as the status page shows it.
func (d *Daemon) Trace(ctx context.Context, req admin.TraceRequest) (admin.Trace, error) {
	return d.tracer.trace(ctx, req)
}
