package daemon

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/printable"
	"github.com/sottodns/sotto/resolver"
)

// A monitor reports on the daemon, and changes nothing.
type monitor struct {
	opts      Options
	state     func() *state
	queryPath *queryPath
	portals   *temporaryResolvers
	traces    *temporaryResolvers // whose queries only the metrics count, since no client has caused them
	readiness *readiness
	rechecker *anchorRechecker
	panics    *atomic.Uint64
}

func (m *monitor) counters(s *state) admin.Counters {
	usage := m.queryPath.cache.Usage()
	c := admin.Counters{
		Version: m.opts.Version, Server: m.queryPath.server.Stats(), Resolver: m.traces.addTo(m.clientsResolvers()),
		Cache:  admin.Cache{Entries: usage.Entries, Bytes: usage.Bytes + m.queryPath.replies.Bytes(), Limit: m.queryPath.cacheSize},
		Panics: m.panics.Load(), Portal: s.portal != nil, ReloadFailed: s.reloadError != nil,
		Draining: m.readiness.draining.Load(), History: m.queryPath.history.Stats(),
		PolicyZones:     describePolicyZones(s.config.policyZones),
		NegativeAnchors: len(s.config.resolver.Anchors.NegativeAnchors()), RestartDue: len(s.needRestart) > 0,
		WayOutDead: m.queryPath.wayOut.dead.Load(),
	}
	c.Families, c.Forwarders = m.queryPath.exchanges.read()
	c.MendedAnchors = m.rechecker.countMended(s.config)
	if store := s.config.sharedCache; store != nil {
		c.Shared = new(store.Stats())
	}
	if root := s.config.localRoot; root != nil {
		c.LocalRoot = new(root.Status())
	}
	if s.listener != nil {
		c.Listener = s.listener.Stats()
	}
	if m.queryPath.tap != nil {
		c.Tap = m.queryPath.tap.Stats()
	}
	if m.opts.LogDropped != nil {
		c.LogDropped = m.opts.LogDropped()
	}
	if certificate := s.config.certificate; certificate != nil {
		c.CertificateExpires = certificate.Validity().Until
	}
	for _, l := range s.config.policy.Status() {
		list := admin.List{List: printable.Line(l.List), Names: l.Names, Skipped: l.Skipped.Count, Updated: l.Updated}
		if l.Err != nil {
			list.Error = printable.Line(l.Err.Error())
		}
		c.Lists = append(c.Lists, list)
	}
	return c
}

func (m *monitor) clientsResolvers() resolver.Stats {
	return m.portals.addTo(m.queryPath.resolver.Stats())
}

func (m *monitor) status() admin.Status {
	s, now := m.state(), m.opts.Now()
	c, cfg, failures := m.counters(s), s.config.settings, m.queryPath.server.Failures()
	status := admin.Status{
		Version: c.Version, Started: s.started, Now: now, File: cfg.File(), Listening: s.endpoints,
		Validating: cfg.DNSSEC.Validate && !c.Portal, Privacy: cfg.Privacy.Policy, CertificateExpires: c.CertificateExpires,
		Queries: c.Queries(), Cache: c.Cache, Upstream: m.clientsResolvers().Sent, Lists: c.Lists, PolicyZones: c.PolicyZones,
		Portal: s.portal.describe(), Problems: findProblems(s, c, failures, now), PausedUntil: pausedUntil(s.config.rules),
		HistorySeconds: cfg.History.Keep.Seconds(), HistoryDropped: c.History.Dropped,
		LoggedClients: m.queryPath.server.LoggedClients(),
	}
	for _, f := range failures {
		status.Failures = append(status.Failures, describeFailure(f, m.queryPath.devices.Name(f.Client)))
	}
	return status
}

func (m *monitor) upstreams() admin.Upstreams {
	list := admin.Upstreams{Sent: m.clientsResolvers().Sent}
	for _, s := range m.queryPath.resolver.Servers() {
		list.Servers = append(list.Servers, admin.Upstream{
			Address: s.Addr.String(), Transport: s.Protocol.String(), Milliseconds: float64(s.RTT.Microseconds()) / 1000, Failures: s.Failures, Sent: s.Sent,
		})
	}
	slices.SortFunc(list.Servers, func(a, b admin.Upstream) int {
		_, toA := admin.Shares(a.Sent)
		_, toB := admin.Shares(b.Sent)
		return cmp.Or(cmp.Compare(toB, toA), cmp.Compare(a.Address, b.Address))
	})
	return list
}

func (m *monitor) top(limit int) admin.Top {
	queries, failures := m.queryPath.server.Top(limit)
	return admin.Top{
		Seconds: queries.Seconds, Queries: queries.Total, Clients: queries.Clients, Names: queries.Names,
		Devices:        nameDevices(m.queryPath.devices, queries),
		FailureSeconds: failures.Seconds, FailingZones: failures.Names, FloodedZones: m.queryPath.resolver.Stats().Flooded,
	}
}
