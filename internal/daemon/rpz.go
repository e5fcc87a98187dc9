package daemon

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// openPolicyZones reads the policy zones of all views.
func (l loader) openPolicyZones(c *loadedConfig, credentials config.PeerCredentials, previous *rpz.Zones) (*rpz.Zones, error) {
	cfg := c.settings
	zones := rpz.Config{
		StateDir: cfg.StateDir, Client: l.httpClient(c), Covert: cfg.Covert.Types, Now: l.opts.Now, Log: l.opts.Log, OnChange: l.queryPath.replies.Forget,
	}
	for _, z := range cfg.PolicyZones() {
		zones.Sources = append(zones.Sources, rpz.Source{Name: z.Name, File: z.File, URL: z.URL, Primaries: credentials.Peers(z.Primaries)})
	}
	return rpz.Open(zones, previous)
}

// policyOf returns the zones of one view.
func (c *loadedConfig) policyOf(zones []config.PolicyZone) rpz.Policy {
	var uses []rpz.Use
	for _, z := range zones {
		use := rpz.Use{
			Zone: c.policyZones.Find(z.Name), Override: rpz.Override(orZero(z.Action)), Code: orZero(z.EDE),
			LogOnly: z.LogOnly, LogHits: orZero(z.LogHits), Optional: orZero(z.Optional), First: orZero(z.First),
		}
		if z.EDE != nil || z.Text != nil { // either keeps the zone's name from clients
			use.Text = cmp.Or(strings.TrimSpace(orZero(z.Text)), "blocked by this resolver's policy")
		}
		uses = append(uses, use)
	}
	return rpz.NewPolicy(uses)
}

func orZero[T any](setting *T) T { return *cmp.Or(setting, new(T)) }

// policyZoneWarnings tells of the lines that have been left out.
func (c *loadedConfig) policyZoneWarnings() (warnings []error) {
	for _, s := range c.policyZones.Status() {
		for _, fault := range s.BadLines {
			warnings = append(warnings, fmt.Errorf("policy zone %s: a line is skipped: %w", s.Name, fault))
		}
	}
	return warnings
}

func describePolicyZones(zones *rpz.Zones) (states []admin.PolicyZone) {
	for _, s := range zones.Status() {
		state := admin.PolicyZone{Zone: s.Name, Serial: s.Serial, Rules: s.Rules, Skipped: s.Skipped, Hits: s.Hits, Updated: s.Updated}
		if s.Err != nil {
			state.Error = printable.Line(s.Err.Error())
		}
		states = append(states, state)
	}
	return states
}
