package daemon

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/trustanchors"
)

// What is cached holds only under the settings that it was learnt with: its premises. They decide what a
// reload drops, whether a snapshot is restored, and which instances of a fleet share answers.

// routingPremises is the premises but for the trust anchors.
func (p *parts) routingPremises() map[dnswire.Name]string {
	c := p.cfg
	premises := map[dnswire.Name]string{dnswire.Root: fmt.Sprintln(
		p.resolver.RootHints, c.Resolver.UpstreamPort, c.DNSSEC.Validate, c.DNSSEC.PrivateAlgorithms,
		string(c.DNSSEC.DisabledAlgorithms), c.Limits.NSEC3Iterations, c.Cache.MinTTL, c.Cache.MaxTTL, c.Cache.MaxNegativeTTL)}
	for _, route := range p.routes() {
		premises[route.Zone] += fmt.Sprintln("route", route.To, route.Stub, route.Insecure)
	}
	return premises
}

// premises describes, zone by zone, the settings that cached data depends on.
func (p *parts) premises() map[dnswire.Name]string {
	premises := p.routingPremises()
	for _, anchor := range p.resolver.Anchors.Anchors() {
		if _, ds, ok := p.resolver.Anchors.Closest(anchor.Zone); ok && anchor.State != trustanchors.Pending {
			premises[anchor.Zone] += fmt.Sprintf("anchor %x\n", ds)
		}
	}
	for _, anchor := range p.resolver.Anchors.NegativeAnchors() {
		premises[anchor.Zone] += "negative anchor\n"
	}
	return premises
}

// fingerprint is the premises as one string.
func (p *parts) fingerprint() string { return inOneString(p.premises()) }

func inOneString(premises map[dnswire.Name]string) string {
	var all strings.Builder
	for _, zone := range slices.Sorted(maps.Keys(premises)) {
		fmt.Fprintln(&all, zone, premises[zone])
	}
	return all.String()
}

// changed returns the keys whose descriptions differ.
func changed[K comparable](old, now map[K]string) (keys []K) {
	both := maps.Clone(old)
	maps.Copy(both, now)
	for key := range both {
		if old[key] != now[key] {
			keys = append(keys, key)
		}
	}
	return keys
}
