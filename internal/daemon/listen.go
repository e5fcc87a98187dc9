package daemon

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/netip"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// listenForClients binds the addresses at which queries arrive.
func listenForClients(c *loadedConfig, srv *server.Server, log *zap.Logger) (*listener.Listener, []admin.Endpoint, error) {
	cfg := c.settings
	if err := transport.Sources(cfg.Resolver.Outgoing).Check(); err != nil {
		return nil, nil, cfg.Errorf("resolver.outgoing", "%v", err)
	}
	l, err := listener.Listen(listener.Config{
		Addresses: listenAddresses(cfg), Certificate: c.certificate, MaxConnections: connectionLimit(cfg, log),
		Proxies: c.proxies, HTTPProxies: c.httpProxies, Warn: listener.WarnIn(log),
		Welcome:      func(client netip.Addr) bool { return srv.Settings().Access.Allows(client) },
		WelcomeToken: func(req *listener.Request) bool { return srv.Settings().Admits(req) },
	})
	if err != nil {
		return nil, nil, err
	}
	var endpoints []admin.Endpoint
	for _, a := range l.Addresses() {
		endpoints = append(endpoints, admin.Endpoint{Kind: a.Kind.String(), Address: a.Addr.String()})
	}
	return l, endpoints, nil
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

// listenForAdmin binds the admin address and the control socket, and returns the jobs that serve them.
// A resolver is of use without the socket, so only the address can fail.
func (d *Daemon) listenForAdmin(cfg *config.Config) (endpoints []admin.Endpoint, jobs []job, err error) {
	serve := func(kind string, l net.Listener, h http.Handler) {
		endpoints = append(endpoints, admin.Endpoint{Kind: kind, Address: l.Addr().String()})
		jobs = append(jobs, func(ctx context.Context) { admin.Serve(ctx, l, h, d.opts.Log) })
	}
	if addr := cfg.Listen.Admin; addr.IsValid() {
		network := "tcp"
		if addr.Addr().Is4() {
			network = "tcp4" // or 0.0.0.0 would take in IPv6
		}
		l, err := net.Listen(network, addr.String())
		if err != nil {
			return nil, nil, cfg.Errorf("listen.admin", "%v; choose another address", err)
		}
		site := admin.NewSite(d)
		serve("admin", l, site)
		jobs = append(jobs, site.Record)
	}
	if path := cmp.Or(cfg.ControlSocket, d.opts.ControlSocket); path != "" {
		if l, err := admin.ListenControl(path, cfg.ControlSocket == ""); err == nil {
			serve("control", l, d.commands())
		} else {
			d.opts.Log.Warn("serving without a control socket, so `sotto ctl` won't reach this resolver; set control-socket", zap.Error(err))
		}
	}
	return endpoints, jobs, nil
}
