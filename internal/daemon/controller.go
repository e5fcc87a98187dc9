package daemon

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/listener"
)

var errNotRunning = errors.New("the resolver is not running")

// A state is the daemon as the latest change left it. It never changes, and is read with no lock, so
// that metrics, the status and listings do not wait for a reload or a snapshot.
type state struct {
	config      *loadedConfig
	portal      *portalSession // nil unless that mode is on
	reloadError error          // of the latest reload
	needRestart []string       // the settings that have changed since the start, and that a reload cannot apply

	listener   *listener.Set // nil unless the daemon is running
	addresses  []listener.Address
	started    time.Time
	endpoints  []admin.Endpoint
	handedOver bool // a new process has the sockets and state-dir, and this one only finishes what it took
}

func (s *state) checkChangeable() error {
	switch {
	case s.listener == nil:
		return errNotRunning
	case s.handedOver:
		return errUpgraded
	}
	return nil
}

// A controller makes changes take turns, and brings the query path into line with each.
// The caller holds mu for every method but state, amend and the jobs that call it.
type controller struct {
	queryPath    *queryPath
	log          *zap.Logger
	fixedAtStart map[string]string // see [fixedSettings]

	applied chan struct{} // tells [sharedCacheJob] that another configuration is in force

	mu      sync.Mutex
	current atomic.Pointer[state] // stored under mu
}

func newController(loaded *loadedConfig, path *queryPath, log *zap.Logger) *controller {
	c := &controller{queryPath: path, log: log, fixedAtStart: loaded.fixed, applied: make(chan struct{}, 1)}
	c.current.Store(&state{config: loaded})
	return c
}

func (c *controller) state() *state { return c.current.Load() }

// publish replaces the state with a copy that change has edited.
func (c *controller) publish(change func(*state)) {
	next := *c.state()
	change(&next)
	c.current.Store(&next)
}

// apply puts a configuration in force, and drops from the cache what it outdates.
func (c *controller) apply(next *loadedConfig) error {
	if err := c.queryPath.resolver.Reconfigure(next.effectiveResolverConfig()); err != nil {
		return err
	}
	outdated := changedKeys(c.state().config.cacheFingerprint(), next.cacheFingerprint())
	outdated = append(outdated, noLongerShared(c.state().config.sharing(), next.sharing())...)
	defer c.wakeSharedCacheJob()
	c.publish(func(s *state) { s.config, s.needRestart = next, changedKeys(c.fixedAtStart, next.fixed) })
	c.queryPath.exchanges.setForwarders(next.effectiveResolverConfig())
	c.queryPath.gate.SetKeys(next.keys)
	c.queryPath.devices.SetLeaseFiles(next.settings.Devices.Leases)
	c.queryPath.history.Configure(historySettings(next.settings))
	if portal := c.state().portal; portal != nil {
		if err := portal.reconfigure(next); err != nil {
			c.endPortal(err.Error())
		}
	}
	c.reconfigureServer()
	for _, zone := range outdated {
		c.flush(cache.Scope{Name: zone, Tree: true})
	}
	return nil
}

// amend puts in force a copy of the configuration that change has edited, in what bears on the server
// alone. It does nothing if a reload has overtaken seen, since that has read all afresh.
func (c *controller) amend(seen *loadedConfig, change func(next *loadedConfig)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := *c.state().config
	if next.settings != seen.settings {
		return
	}
	change(&next)
	c.publish(func(s *state) { s.config = &next })
	c.reconfigureServer()
}

func (c *controller) reconfigureServer() {
	c.queryPath.server.Reconfigure(c.queryPath.serverSettings(c.state()))
}

// flush drops names from the cache, and from that of portal mode.
func (c *controller) flush(scope cache.Scope) (dropped int) {
	if portal := c.state().portal; portal != nil {
		dropped = portal.temporary.resolver.Flush(scope)
	}
	return dropped + c.queryPath.flush(scope)
}

// beginPortal hands clients to a session of portal mode, in place of any that is under way.
func (c *controller) beginPortal(session *portalSession) {
	if previous := c.state().portal; previous != nil {
		previous.cancel()
	}
	c.publish(func(s *state) { s.portal = session })
	c.reconfigureServer()
	c.log.Warn("portal mode is on, so answers are not validated", zap.Stringers("servers", session.to), zap.Time("until", session.until))
}

// endPortal hands clients back to the main resolver, if portal mode is on.
func (c *controller) endPortal(why string) {
	session := c.state().portal
	if session == nil {
		return
	}
	c.publish(func(s *state) { s.portal = nil })
	c.queryPath.resolver.NetworkChanged()
	c.reconfigureServer()
	session.cancel()
	c.log.Info("portal mode has ended", zap.String("why", why))
}
