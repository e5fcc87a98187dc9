package config

import (
	"slices"

	"github.com/sottodns/sotto/resolver"
)

// checkFallbacks refuses a way round a pinned key.
func (c *Config) checkFallbacks(f *findings) {
	for i, zone := range c.Forward {
		if zone.Fallback && zone.NSK != "" {
			f.addf(itemKey("forward", i)+".fallback", "would send in clear text what nsk is to seal; remove one of the two")
		}
	}
}

// warnOfFallbacks tells what each fallback gives up, or that it will never be taken.
func (c *Config) warnOfFallbacks(f *findings) {
	isEncrypted := func(to resolver.Forwarder) bool { return to.Protocol != resolver.UDP }
	for i, zone := range c.Forward {
		switch key := itemKey("forward", i) + ".fallback"; {
		case !zone.Fallback:
		case resolver.IsSpecialUse(zone.Zone) && c.Local.SpecialUse:
			f.addf(key, "does nothing, since the names of %s never go to the public DNS; remove it", zone.Zone)
		case c.Privacy.Policy == "strict" && len(c.Privacy.Exempt) == 0:
			f.addf(key, "does nothing, since no name under the strict policy falls back; remove it")
		case zone.Validate != nil && !*zone.Validate:
			f.addf(key, "with validate: false, the answers of the public DNS for %s are not validated either", zone.Zone)
		case slices.ContainsFunc(zone.To, isEncrypted):
			f.addf(key, "whoever blocks the encrypted forwarders will see the queries in clear text; list what must stay private in privacy.require")
		}
	}
}
