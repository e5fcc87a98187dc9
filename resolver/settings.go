package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// settings is one [Config], with the defaults filled in and the tables built. It never changes.
type settings struct {
	cfg     Config
	covert  dnswire.Covert
	routes  map[dnswire.Name]*Route
	barred  *access.List // DoNotQuery
	special map[dnswire.Name]specialZone
	privacy privacy
}

func newSettings(cfg Config, covert dnswire.Covert) (*settings, error) {
	if err := cfg.checkNames(); err != nil {
		return nil, err
	}
	if err := cfg.fillDefaults(); err != nil {
		return nil, err
	}
	if err := cfg.ClientSubnet.complete(); err != nil {
		return nil, err
	}
	if cfg.NoIPv4 && cfg.NoIPv6 {
		return nil, errors.New("both IPv4 and IPv6 are turned off, so no server can be reached")
	}
	if slices.ContainsFunc(cfg.DoNotQuery, func(p netip.Prefix) bool { return !p.IsValid() || p.Addr().Is4In6() }) {
		return nil, errors.New("DoNotQuery has a prefix that is invalid or IPv4-mapped, and would match nothing")
	}
	if cfg.UDPSize != 0 && (cfg.UDPSize < 512 || cfg.UDPSize > 4096) {
		return nil, errors.New("UDPSize must be from 512 to 4096")
	}
	routes, err := routeTable(cfg.Routes)
	if err != nil {
		return nil, err
	}
	return &settings{cfg: cfg, covert: covert, routes: routes, barred: access.Of(cfg.DoNotQuery), special: specialZones(!cfg.NoSpecialUse), privacy: newPrivacy(cfg.Privacy)}, nil
}

func routeTable(routes []Route) (map[dnswire.Name]*Route, error) {
	table := make(map[dnswire.Name]*Route)
	for _, route := range routes {
		if route.Zone == "" || len(route.To) == 0 {
			return nil, fmt.Errorf("the route for %q needs a zone and a server", route.Zone)
		}
		to, err := completed(route.To)
		if err != nil {
			return nil, fmt.Errorf("the route for %s: %w", route.Zone, err)
		}
		if len(route.NSKs) > 0 && len(dnsenc.Choose(route.NSKs, "")) == 0 {
			return nil, fmt.Errorf("none of the keys pinned for %s can be used", route.Zone)
		}
		if route.Fallback && len(route.NSKs) > 0 {
			return nil, fmt.Errorf("the route for %s has pinned keys, which Fallback would get round", route.Zone)
		}
		route.To = to
		table[route.Zone] = &route
	}
	return table, nil
}

func (cfg *Config) fillDefaults() (err error) {
	cfg.Port = cmp.Or(cfg.Port, 53)
	cfg.MaxTTL = cmp.Or(cfg.MaxTTL, 24*time.Hour)
	cfg.MaxNegativeTTL = cmp.Or(cfg.MaxNegativeTTL, time.Hour)
	cfg.Privacy.Method = cmp.Or(cfg.Privacy.Method, dnsenc.Method1)
	l := cfg.Limits
	cfg.Limits = Limits{
		UpstreamQueries: cmp.Or(l.UpstreamQueries, 128), Aliases: cmp.Or(l.Aliases, 16),
		Depth: cmp.Or(l.Depth, 8), GluelessNames: cmp.Or(l.GluelessNames, 10), Time: cmp.Or(l.Time, 10*time.Second),
		PerZone: cmp.Or(l.PerZone, 512), PerServer: cmp.Or(l.PerServer, 512),
		InFlight: cmp.Or(l.InFlight, 4096), NewNames: l.NewNames,
	}
	cfg.Fallback, err = completed(cfg.Fallback)
	if err != nil {
		return fmt.Errorf("the fallback: %w", err)
	}
	if len(cfg.RootHints) == 0 {
		cfg.RootHints = builtInHints()
	}
	if cfg.Anchors == nil {
		cfg.Anchors, err = trustanchors.Load(trustanchors.Config{BuiltIn: true})
		if err != nil {
			return err
		}
	}
	if cfg.Validator == nil {
		cfg.Validator, err = validator.New(validator.Config{ClockSkew: 5 * time.Minute})
	}
	return err
}

// closest finds the entry for the closest zone at or above name.
func closest[V any](zones map[dnswire.Name]V, name dnswire.Name) (zone dnswire.Name, entry V, ok bool) {
	for zone = name; zone != "" && len(zones) > 0; zone = zone.Parent() {
		if entry, ok := zones[zone]; ok {
			return zone, entry, true
		}
	}
	return "", entry, false
}

// anchor returns the trust anchor that governs a name, if one does.
func (s *settings) anchor(name dnswire.Name) (zone dnswire.Name, ds [][]byte, ok bool) {
	if s.cfg.NoValidation {
		return "", nil, false
	}
	zone, ds, ok = s.cfg.Anchors.Closest(name)
	if _, route, routed := closest(s.routes, name); routed && route.Insecure && !zone.Below(route.Zone) {
		return "", nil, false
	}
	return zone, ds, ok
}

func (s *settings) validates(name dnswire.Name) bool {
	_, _, ok := s.anchor(name)
	return ok
}

// routedZone returns the zone of the closest route at or above name, or the zero Name.
func (s *settings) routedZone(name dnswire.Name) dnswire.Name {
	zone, _, _ := closest(s.routes, name)
	return zone
}

// floor returns the highest zone whose signed word about name counts. A denial from further up does
// not: the operator has put an anchor or a route in between. It is zero if name is not validated.
func (s *settings) floor(name dnswire.Name) dnswire.Name {
	anchor, _, ok := s.anchor(name)
	if !ok {
		return ""
	}
	if zone := s.routedZone(name); zone.Below(anchor) {
		return zone
	}
	return anchor
}

// addressTypes returns A, AAAA or both, for the families that are in use.
func (s *settings) addressTypes() []uint16 {
	switch {
	case s.cfg.NoIPv4:
		return addressTypes[1:]
	case s.cfg.NoIPv6:
		return addressTypes[:1]
	}
	return addressTypes[:]
}

func (s *settings) withoutCookies(name dnswire.Name) bool {
	return slices.ContainsFunc(s.cfg.NoCookies, name.Within)
}

func (s *settings) endpoint(f *Forwarder, addr netip.Addr) transport.Endpoint {
	protocol := transport.Protocol(f.Protocol)
	port := cmp.Or(f.Port, protocol.Port(s.cfg.Port))
	return transport.Endpoint{Protocol: protocol, Addr: netip.AddrPortFrom(addr, port), ServerName: f.ServerName, Path: f.Path}
}

func (s *settings) hintedCut() *cut {
	return &cut{Delegation: cache.Delegation{Zone: dnswire.Root, Servers: s.cfg.RootHints}}
}

func (s *settings) isHint(addr netip.Addr) bool {
	return slices.ContainsFunc(s.cfg.RootHints, func(hint cache.NameServer) bool { return slices.Contains(hint.Addrs, addr) })
}

func seconds(d time.Duration) uint32 { return uint32(min(max(d/time.Second, 0), 1<<31-1)) }
