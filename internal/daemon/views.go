package daemon

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/dns64"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
)

// views returns the default view and those of the settings. In each, the private zones may have private addresses.
func (c *loadedConfig) views(filters *policy.Policy, private []dnswire.Name) (defaultView server.View, views []server.View) {
	filters = filters.WithPrivate(private...)
	for i, settings := range c.settings.Views {
		v := c.view(c.settings.In(settings), filters.View(i))
		v.Name = settings.Name
		if settings.NamesClients() {
			networks, macs := settings.Members()
			v.Clients, v.MACs = c.accessList(networks, nil), map[devices.MAC]bool{}
			for _, mac := range macs {
				v.MACs[mac] = true
			}
		}
		for _, l := range settings.Listeners {
			v.Listeners = append(v.Listeners, asRequested(netip.AddrPort(l)))
		}
		if len(v.Listeners) > 0 {
			v.Listeners = append(v.Listeners, c.standIns[v.Name]...)
		}
		views = append(views, v)
	}
	return c.view(c.settings, filters), views
}

// asRequested gives an address the form of [listener.Request.Listener].
func asRequested(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port())
}

// standInListeners returns, by view, the listeners that count as its own although the settings don't name them.
// Those that a reload has removed are still answering what they took. And systemd's [::] may stand for 0.0.0.0.
func standInListeners(cfg, old *config.Config, activated []sockets.Spec) map[string][]netip.AddrPort {
	standIns := map[string][]netip.AddrPort{}
	add := func(views []config.View, named, serving netip.AddrPort) {
		for _, v := range views {
			if slices.ContainsFunc(v.Listeners, func(l config.ViewListener) bool { return l.Covers(named) }) {
				standIns[v.Name] = append(standIns[v.Name], asRequested(serving))
			}
		}
	}
	for _, socket := range activated {
		if wildcard := netip.AddrPortFrom(netip.IPv4Unspecified(), socket.Addr.Port()); socket.Covers(wildcard) {
			add(cfg.Views, wildcard, socket.Addr)
		}
	}
	if old == nil {
		return standIns
	}
	kept := listenAddresses(cfg)
	for _, a := range listenAddresses(old) {
		if !slices.ContainsFunc(kept, func(b listener.Address) bool { return b.Addr == a.Addr }) {
			add(old.Views, a.Addr, a.Addr)
		}
	}
	return standIns
}

// tokens gives the index of the view that each picks.
func (c *loadedConfig) tokens() map[access.Token]int {
	views := map[access.Token]int{}
	for i, v := range c.settings.Views {
		for _, token := range v.Tokens {
			views[token] = i
		}
	}
	return views
}

// macWarnings tells of the views whose devices cannot be recognised on this host.
func (c *loadedConfig) macWarnings() (warnings []error) {
	check := sync.OnceValue(devices.CheckNeighbours)
	for i, v := range c.settings.Views {
		if _, macs := v.Members(); len(macs) > 0 && check() != nil {
			warnings = append(warnings, c.settings.Errorf(fmt.Sprintf("views[%d]", i),
				"its MAC addresses match only the addresses in devices.leases, for want of the neighbour table (%v); give its devices tokens or fixed addresses", check()))
		}
	}
	return warnings
}

func (c *loadedConfig) view(cfg *config.Config, filters *policy.Policy) server.View {
	v := server.View{Policy: filters, RPZ: c.policyOf(cfg.RPZ), Info: c.resolverInfo(cfg, filters)}
	if first := v.RPZ.First(); len(first) > 0 {
		v.Policy = v.Policy.Behind(first.DecidesName)
	}
	if prefix, err := dns64.ParsePrefix(cfg.DNS64.Prefix); err == nil { // only an empty prefix fails here
		v.DNS64 = &dns64.Translator{Prefix: prefix, Exclude: cfg.DNS64.Exclude}
		v.Policy = v.Policy.WithNAT64(v.DNS64.Embedded)
	}
	return v
}
