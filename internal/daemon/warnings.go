package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

func (c *loadedConfig) warnings() []error {
	cfg := c.settings
	warnings := slices.Concat(cfg.Warnings(), c.publicSubnetWarnings(), c.macWarnings(), c.policyZoneWarnings())
	if root := c.localRoot; root != nil && len(cfg.Resolver.LocalRoot.Primaries) == 0 && cfg.Resolver.LocalRoot.URL == "" {
		if err := root.Status().Err; err != nil {
			warnings = append(warnings, cfg.Errorf("resolver.local-root.file", "the root servers will be asked instead, since %v", err))
		}
	}
	if err := checkCredentials(cfg); err != nil && !errors.Is(err, fs.ErrPermission) { // another user may be checking
		warnings = append(warnings, cfg.Errorf("page", "%v", err))
	}
	for i, route := range c.resolver.Routes {
		if c.willFailValidation(route) {
			warnings = append(warnings, cfg.Errorf(fmt.Sprintf("forward[%d].zone", i),
				willFailValidationText+"give this entry validate: false, or add the zone to dnssec.negative-anchors", route.Zone))
		}
	}
	return warnings
}

const willFailValidationText = "%s is not in the public DNS, so its answers will fail validation; "

// willFailValidation reports whether a route's answers would be checked against the root's proof that their
// top-level name does not exist.
func (c *loadedConfig) willFailValidation(route resolver.Route) bool {
	anchor, _, ok := c.resolver.Anchors.Closest(route.Zone)
	if !ok || anchor != dnswire.Root || route.Zone == dnswire.Root || route.Insecure || !c.settings.DNSSEC.Validate {
		return false
	}
	switch route.Zone.Suffix(1).First() {
	case "lan", "corp", "internal", "intranet", "intra", "home", "private", "localdomain", "localnet", "domain",
		"mail", "router", "vpn", "wlan", "lab", "consul", "docker", "lxd", "local", "test", "invalid", "alt", "onion":
		return true
	}
	return false
}
