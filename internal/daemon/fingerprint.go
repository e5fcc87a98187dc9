package daemon

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/trustanchors"
)

// A cacheFingerprint describes, zone by zone, the settings that cached data depends on. It decides what a
// reload drops, whether a snapshot is restored, and which instances of a fleet share answers.
//
// Its text is stored in snapshots and goes into the keys of the shared cache, so it must never change.
type cacheFingerprint map[dnswire.Name]string

func (f cacheFingerprint) String() string {
	var all strings.Builder
	for _, zone := range slices.Sorted(maps.Keys(f)) {
		fmt.Fprintln(&all, zone, f[zone])
	}
	return all.String()
}

// cacheFingerprint covers the routes and the trust anchors.
func (c *loadedConfig) cacheFingerprint() cacheFingerprint {
	f := c.fingerprintWithoutAnchors()
	for _, anchor := range c.resolver.Anchors.Anchors() {
		if _, ds, ok := c.resolver.Anchors.Closest(anchor.Zone); ok && anchor.State != trustanchors.Pending {
			f[anchor.Zone] += fmt.Sprintf("anchor %x\n", ds)
		}
	}
	for _, anchor := range c.resolver.Anchors.NegativeAnchors() {
		f[anchor.Zone] += "negative anchor\n"
	}
	return f
}

// snapshotFingerprint also keeps a restart from bringing back another site's answers.
func (c *loadedConfig) snapshotFingerprint() string {
	text := c.cacheFingerprint().String()
	if s := c.sharing(); s != nil && (s.Site != "" || len(s.Exempt) > 0) {
		text += fmt.Sprintf("site %q exempt %s\n", s.Site, s.Exempt)
	}
	return text
}

// sharedCacheFingerprint describes the settings that instances must have in common to share answers.
// Trust anchors change by themselves, so the resolver compares those, name by name.
func (c *loadedConfig) sharedCacheFingerprint() string {
	text := c.fingerprintWithoutAnchors().String() + fmt.Sprintln(c.resolver.Fallback, c.settings.Covert.Types)
	if site := c.settings.Cache.Shared.Site; site != "" {
		text += fmt.Sprintf("site %q\n", site)
	}
	return text
}

func (c *loadedConfig) fingerprintWithoutAnchors() cacheFingerprint {
	cfg := c.settings
	f := cacheFingerprint{dnswire.Root: fmt.Sprintln(
		c.resolver.RootHints, cfg.Resolver.UpstreamPort, cfg.DNSSEC.Validate, cfg.DNSSEC.PrivateAlgorithms,
		string(cfg.DNSSEC.DisabledAlgorithms), cfg.Limits.NSEC3Iterations, cfg.Cache.MinTTL, cfg.Cache.MaxTTL, cfg.Cache.MaxNegativeTTL)}
	for _, route := range c.effectiveRoutes() {
		f[route.Zone] += fmt.Sprintln("route", route.To, route.Stub, route.Insecure)
		if route.Fallback {
			f[route.Zone] += "fallback\n"
		}
	}
	subnets := c.resolver.ClientSubnet
	for _, zone := range subnets.Zones {
		f[zone] += fmt.Sprintln("client subnet", subnets.IPv4Bits, subnets.IPv6Bits)
	}
	if len(subnets.Servers) > 0 {
		f[dnswire.Root] += fmt.Sprintln("client subnet", subnets.IPv4Bits, subnets.IPv6Bits, subnets.Servers)
	}
	return f
}

// changedKeys returns, in order, the keys whose descriptions differ.
func changedKeys[K cmp.Ordered](old, now map[K]string) (keys []K) {
	both := maps.Clone(old)
	maps.Copy(both, now)
	for key := range both {
		if old[key] != now[key] {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}
