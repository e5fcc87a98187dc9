package resolver

import (
	"fmt"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// checkName refuses text that a program has put in the place of a name.
func checkName(name dnswire.Name) error {
	if err := layout.CheckName(name); err != nil {
		return dnswire.AsError(err)
	}
	return nil
}

// checkNames does the same for the settings, where such a name would match nothing: a zone that
// requires privacy would go without.
func (cfg *Config) checkNames() error {
	fields := map[string][]dnswire.Name{"Privacy.Require": cfg.Privacy.Require, "Privacy.Exempt": cfg.Privacy.Exempt, "NoCookies": cfg.NoCookies}
	fields["ClientSubnet.Zones"] = cfg.ClientSubnet.Zones
	optional := func(field string, name dnswire.Name) {
		if name != "" {
			fields[field] = append(fields[field], name)
		}
	}
	for _, hint := range cfg.RootHints {
		optional("RootHints", hint.Name)
	}
	for _, f := range cfg.Fallback {
		optional("Fallback", f.Host)
	}
	for _, route := range cfg.Routes {
		optional("Routes", route.Zone)
		for _, f := range route.To {
			optional("Routes", f.Host)
		}
	}
	for field, names := range fields {
		for _, name := range names {
			if err := layout.CheckName(name); err != nil {
				return fmt.Errorf("in %s, %w", field, err)
			}
		}
	}
	return nil
}
