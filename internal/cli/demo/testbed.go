package demo

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/authority"
	"github.com/sottodns/sotto/internal/cli/query"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

// A testbed is the running servers, and a client.
type testbed struct {
	sites    hierarchy
	network  tappedNetwork
	website  website
	resolver *daemon.Daemon
	addr     netip.AddrPort // the resolver's
	client   *query.Client
	closers  []func()
}

func anyPort() netip.AddrPort { return netip.MustParseAddrPort("127.0.0.1:0") }

// start starts the servers. The caller must close the testbed, after an error too.
func (t *testbed) start(ctx context.Context, settings *config.Config) error {
	t.closers = append(t.closers, t.website.close)
	if err := t.website.start(); err != nil {
		return err
	}
	t.sites.siteOf(dnswire.MustName(webZone)).records += t.website.records()
	if err := t.sites.build(ctx); err != nil {
		return err
	}
	t.network.ports = make(map[netip.AddrPort]netip.AddrPort)
	for _, site := range t.sites {
		local, err := t.startAuthority(site)
		if err != nil {
			return err
		}
		t.network.ports[netip.AddrPortFrom(site.addr, 53)] = local
	}
	if err := t.startResolver(settings); err != nil {
		return err
	}
	return t.startClient()
}

func (t *testbed) close() {
	for _, stop := range slices.Backward(t.closers) {
		stop()
	}
}

func (t *testbed) startAuthority(site *site) (netip.AddrPort, error) {
	listen := []listener.Address{{Addr: anyPort()}}
	if site.leaks {
		l, err := listener.Listen(listener.Config{Addresses: listen})
		if err != nil {
			return netip.AddrPort{}, err
		}
		l.Start(leakyServer{site.zone})
		t.closers = append(t.closers, l.Close)
		return l.Addresses()[0].Addr, nil
	}
	cfg := authority.Config{Listen: listen, Zones: []authority.Zone{{Name: site.origin(), Data: site.zone}}}
	if site.key != nil {
		cfg.Keys = []*dnsenc.PrivateKey{site.key}
	}
	if site.nsk == atReverseName { // a resolver asks the server itself for that key
		reverse := t.sites.siteOf(dnswire.Name(layout.ReverseName(site.addr)))
		cfg.Zones = append(cfg.Zones, authority.Zone{Name: reverse.origin(), Data: reverse.zone})
	}
	server, err := authority.Start(cfg)
	if err != nil {
		return netip.AddrPort{}, err
	}
	t.closers = append(t.closers, server.Close)
	return server.Addr(), nil
}

func resolverSettings() *config.Config {
	cfg := config.Default()
	cfg.Listen.DNS = []netip.AddrPort{anyPort()}
	cfg.Local.SpecialUse = false // which would hide the reverse zone of these addresses
	cfg.Privacy.KeyWait, cfg.Privacy.ProbeTransports = 5*time.Second, false
	cfg.DNSSEC.AggressiveNSEC = false // so that every new name shows on the wire
	cfg.DNSSEC.PrivateAlgorithms = []config.PrivateAlgorithm{{ID: algorithmName, Use: "ed25519"}}
	return cfg
}

func (t *testbed) startResolver(settings *config.Config) (err error) {
	root := t.sites.siteOf(dnswire.Root)
	t.resolver, err = daemon.New(settings, daemon.Options{
		Dial: t.network.dial, Anchors: zone.Format(root.ds),
		RootHints: []cache.NameServer{{Name: root.server(), Addrs: []netip.Addr{root.addr}}},
	})
	if err != nil {
		return err
	}
	t.closers = append(t.closers, t.resolver.Close)
	if err := t.resolver.Start(); err != nil {
		return err
	}
	t.addr = t.resolver.Addresses()[0].Addr
	return nil
}

func (t *testbed) startClient() (err error) {
	plain := config.Default()
	plain.Privacy.Policy = "off"
	t.client, err = query.New(plain, daemon.Options{})
	if err == nil {
		t.closers = append(t.closers, t.client.Close)
	}
	return err
}

// A capture is one question, with all that the eavesdropper captured while it was resolved.
type capture struct {
	*query.Result
	site    *site
	packets []packet
}

// ask puts a question to the resolver as any client would, through its socket.
func (t *testbed) ask(ctx context.Context, name string, rrtype uint16) capture {
	q := dnswire.Question{Name: dnswire.MustName(name), Type: rrtype}
	c := capture{site: t.sites.siteOf(q.Name)}
	t.network.tap(func(p packet) { c.packets = append(c.packets, p) })
	c.Result = t.client.Ask(ctx, resolver.Forwarder{Addr: t.addr.Addr(), Port: t.addr.Port()}, nil, q)
	t.network.tap(nil)
	return c
}
