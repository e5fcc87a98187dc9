package daemon

import (
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// An addedRoute comes from `sotto ctl forward`. Each tag has its own for a zone, so that when one of
// two VPNs goes down, the other's comes back into force.
type addedRoute struct {
	resolver.Route
	tag string
}

// effectiveResolverConfig returns the resolver's settings with the added routes and the shared cache in force.
func (c *loadedConfig) effectiveResolverConfig() resolver.Config {
	cfg := c.resolver
	cfg.Routes = c.effectiveRoutes()
	if c.sharedCache != nil {
		cfg.Shared = c.sharedCache.View(c.sharedCacheFingerprint(), c.settings.Cache.Shared.Exempt...)
	}
	return cfg
}

// effectiveRoutes returns the routes of the settings and the added ones. Of those for one zone, the latest wins.
func (c *loadedConfig) effectiveRoutes() []resolver.Route {
	var added []resolver.Route
	taken := map[dnswire.Name]bool{}
	for _, a := range c.addedRoutes {
		added, taken[a.Zone] = withRoute(added, a.Route), true
	}
	return append(slices.DeleteFunc(slices.Clone(c.resolver.Routes), func(r resolver.Route) bool { return taken[r.Zone] }), added...)
}

// withRoute returns a copy of routes in which route alone has its zone.
func withRoute(routes []resolver.Route, route resolver.Route) []resolver.Route {
	return append(slices.DeleteFunc(slices.Clone(routes), func(old resolver.Route) bool { return old.Zone == route.Zone }), route)
}

// withDefaultPort gives plain DNS the port that it would get in the settings.
func (c *loadedConfig) withDefaultPort(servers []resolver.Forwarder) []resolver.Forwarder {
	for i, server := range servers {
		if server.Protocol == resolver.UDP && server.Port == 0 {
			servers[i].Port = c.settings.Resolver.UpstreamPort
		}
	}
	return servers
}
