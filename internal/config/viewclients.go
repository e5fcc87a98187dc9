package config

import (
	"slices"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
)

// NamesClients reports whether the view is for some clients only, and not for all at its listeners.
func (v View) NamesClients() bool { return len(v.Clients)+len(v.MACs)+len(v.Tokens) > 0 }

// Members returns the view's networks, and its MAC addresses from under both clients and macs.
func (v View) Members() (networks []string, macs []devices.MAC) {
	for _, entry := range v.Clients {
		if mac, err := devices.ParseMAC(entry); err == nil {
			macs = append(macs, mac)
		} else {
			networks = append(networks, entry)
		}
	}
	return networks, append(macs, v.MACs...)
}

// UsesLocal reports whether some setting has the word for this host's own subnets.
func (c *Config) UsesLocal() bool {
	has := func(entries []string) bool { return slices.ContainsFunc(entries, access.IsLocal) }
	return has(c.Access.Allow) || has(c.Access.Deny) || has(c.Access.StatusPage) ||
		slices.ContainsFunc(c.Views, func(v View) bool { return has(v.Clients) })
}

func (c *Config) checkTokens(f *findings) {
	owners := map[access.Token]string{}
	for i, v := range c.Views {
		for j, token := range v.Tokens {
			if owner, taken := owners[token]; taken {
				f.addf(itemKey(itemKey("views", i)+".tokens", j), "the view %q has this token already; make another", owner)
			}
			owners[token] = v.Name
		}
	}
}

// checkTokenListeners finds the views whose tokens no client can send.
func (c *Config) checkTokenListeners(f *findings) {
	carriers := slices.Concat(c.Listen.TLS, c.Listen.HTTPS, c.Listen.HTTP, c.Listen.QUIC, c.Listen.HTTP3)
	for i, v := range c.Views {
		if len(v.Tokens) > 0 && len(carriers) == 0 {
			f.addf(itemKey("views", i)+".tokens", "plain DNS carries no token; add listen.https, listen.tls or listen.quic")
		}
	}
}
