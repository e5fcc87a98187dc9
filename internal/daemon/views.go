package daemon

import (
	"fmt"
	"net/netip"
	"sync"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/dns64"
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
			addr := netip.AddrPort(l)
			v.Listeners = append(v.Listeners, netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port()))
		}
		views = append(views, v)
	}
	return c.view(c.settings, filters), views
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
	v := server.View{Policy: filters, RPZ: c.policyOf(cfg.RPZ)}
	if first := v.RPZ.First(); len(first) > 0 {
		v.Policy = v.Policy.Behind(first.DecidesName)
	}
	if prefix, err := dns64.ParsePrefix(cfg.DNS64.Prefix); err == nil { // only an empty prefix fails here
		v.DNS64 = &dns64.Translator{Prefix: prefix, Exclude: cfg.DNS64.Exclude}
		v.Policy = v.Policy.WithNAT64(v.DNS64.Embedded)
	}
	return v
}
