package daemon

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// listeners is all that the daemon listens on. Until close, the caller holds controller.mu.
type listeners struct {
	opts     Options
	server   *server.Server
	site     *admin.Site
	commands http.Handler

	connections    int // the limit, as it was at the start
	clients        *listener.Set
	admin, control *httpEndpoint // nil for none
	retiring       sync.WaitGroup
}

// A listenerChange has bound its sockets, and serves none yet. It must be given to commit or abandon.
type listenerChange struct {
	clients        *listener.Change
	admin, control *httpEndpoint
}

// prepare binds what a configuration has and the daemon lacks. After an error, all is as it was.
func (l *listeners) prepare(c *loadedConfig) (change listenerChange, err error) {
	cfg, activated := c.settings, l.opts.Sockets.Activated()
	change.control = l.control
	change.clients, err = l.clients.Prepare(listener.Config{
		Addresses: withActivated(cfg, activated), Freebind: cfg.Listen.Freebind, Certificate: c.certificate, MaxConnections: l.connections,
		Proxies: c.proxies, HTTPProxies: c.httpProxies, Warn: listener.WarnIn(l.opts.Log),
		Welcome:      func(client netip.Addr) bool { return l.server.Settings().Access.Allows(client) },
		WelcomeToken: func(req *listener.Request) bool { return l.server.Settings().Admits(req) },
	})
	if err != nil {
		return change, err
	}
	change.admin, err = l.bindAdmin(adminAddress(cfg, activated), cfg.Listen.Freebind)
	if err != nil {
		change.clients.Abandon()
		return change, cfg.Errorf("listen.admin", "%v; choose another address", err)
	}
	return change, nil
}

func (l *listeners) bindAdmin(addr netip.AddrPort, freebind bool) (*httpEndpoint, error) {
	spec := sockets.Spec{Name: "admin", Network: "tcp", Addr: addr}
	if addr.Addr().Is4() {
		spec.Network = "tcp4" // or 0.0.0.0 would take in IPv6
	}
	switch {
	case !addr.IsValid():
		return nil, nil
	case l.admin != nil && l.admin.asked == addr:
		return l.admin, nil
	}
	socket, err := l.opts.Sockets.Open(spec, sockets.Options{Freebind: freebind})
	if err != nil {
		return nil, err
	}
	return newHTTPEndpoint(spec, socket)
}

// bindControl returns nil after a failure, since a resolver is of use without the socket.
func (l *listeners) bindControl(cfg *config.Config) (e *httpEndpoint) {
	path := cmp.Or(cfg.ControlSocket, l.opts.ControlSocket)
	if path == "" {
		return nil
	}
	spec := sockets.Spec{Name: "control", Network: "unix", Path: path}
	socket, err := l.opts.Sockets.OpenUnix(spec, func() (net.Listener, error) { return admin.ListenControl(path, cfg.ControlSocket == "") })
	if err == nil {
		e, err = newHTTPEndpoint(spec, socket)
	}
	if err != nil {
		l.opts.Log.Warn("serving without a control socket, so `sotto ctl` won't reach this resolver; set control-socket", zap.Error(err))
	}
	return e
}

// publishIn puts the new addresses in a state.
func (c listenerChange) publishIn(s *state) {
	s.addresses, s.endpoints = c.clients.Addresses(), nil
	for _, a := range s.addresses {
		s.endpoints = append(s.endpoints, admin.Endpoint{Kind: a.Kind.String(), Address: a.Addr.String()})
	}
	for _, e := range []*httpEndpoint{c.admin, c.control} {
		if e != nil {
			s.endpoints = append(s.endpoints, e.Endpoint)
		}
	}
}

// commit serves what is new, and has what is gone answer what it has taken.
func (l *listeners) commit(c listenerChange) {
	c.clients.Commit()
	l.replace(&l.admin, c.admin, l.site, l.site.Record)
	l.replace(&l.control, c.control, l.commands)
}

func (l *listeners) replace(current **httpEndpoint, next *httpEndpoint, h http.Handler, jobs ...job) {
	old := *current
	if next == old {
		return
	}
	*current = next
	if next != nil {
		next.serve(h, l.opts.Log, jobs...)
	}
	if old != nil {
		old.stopAccepting()
		l.retiring.Go(old.finish)
	}
}

func (l *listeners) abandon(c listenerChange) {
	c.clients.Abandon()
	if c.admin != nil && c.admin != l.admin {
		c.admin.stopAccepting()
	}
}

// retire leaves every socket to a new process. The channel is closed once all that was taken is answered.
func (l *listeners) retire() <-chan struct{} {
	l.opts.Sockets.Disown()
	l.replace(&l.admin, nil, nil)
	l.replace(&l.control, nil, nil)
	return l.clients.Retire()
}

// closeHTTP waits for the requests under way, which may need controller.mu.
func (l *listeners) closeHTTP() {
	for _, e := range []*httpEndpoint{l.admin, l.control} {
		if e != nil {
			e.jobs.stop()
		}
	}
	l.retiring.Wait()
}

func logEndpoints(log *zap.Logger, before, now []admin.Endpoint) {
	logMissing := func(message string, all, from []admin.Endpoint) {
		for _, e := range all {
			if !slices.Contains(from, e) {
				log.Info(message, zap.String("kind", e.Kind), zap.String("address", e.Address))
			}
		}
	}
	logMissing("listening", now, before)
	logMissing("no longer listening", before, now)
}

func listenAddresses(cfg *config.Config) (all []listener.Address) {
	for kind, addrs := range [...][]netip.AddrPort{
		listener.DNS: cfg.Listen.DNS, listener.TLS: cfg.Listen.TLS, listener.HTTPS: cfg.Listen.HTTPS,
		listener.HTTP: cfg.Listen.HTTP, listener.QUIC: cfg.Listen.QUIC, listener.HTTP3: cfg.Listen.HTTP3,
	} {
		for _, addr := range addrs {
			// The default includes ::1, which a host without IPv6 lacks.
			optional := listener.Kind(kind) == listener.DNS && !cfg.Given("listen.dns") && addr.Addr().Is6()
			all = append(all, listener.Address{Kind: listener.Kind(kind), Addr: addr, Optional: optional})
		}
	}
	return all
}

// connectionLimit returns the limit on connections, and warns if the limit on open files has lowered it.
func connectionLimit(cfg *config.Config, log *zap.Logger) (connections int) {
	connections, inFlight := openfiles.Fit(cfg.Limits.Connections, cfg.Limits.InFlight)
	if inFlight < cfg.Limits.InFlight || connections < cfg.Limits.Connections {
		log.Warn("limits are lowered to fit the descriptors; to have them in full, "+openfiles.Advice,
			zap.Int("limits.connections", connections), zap.Int("limits.in-flight", inFlight))
	}
	return connections
}
