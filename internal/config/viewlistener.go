package config

import (
	"fmt"
	"net/netip"
	"slices"
)

// A ViewListener names the listeners of a view: those at one address and port or, if the port is
// zero, all at the address.
type ViewListener netip.AddrPort

// UnmarshalText reads an address, with or without a port.
func (l *ViewListener) UnmarshalText(text []byte) error {
	withPort, portErr := parseAddress(string(text), "")
	addr, err := parseAddress(string(text), "0")
	if err != nil || portErr == nil && withPort.Port() == 0 {
		return fmt.Errorf("%q is not a listener; write an address such as 192.0.2.53, or 192.0.2.53:853 for one port alone", text)
	}
	*l = ViewListener(addr)
	return nil
}

func (l ViewListener) String() string {
	addr := netip.AddrPort(l)
	if addr.Port() == 0 {
		return addr.Addr().String()
	}
	return addr.String()
}

// Covers reports whether a listener is among those named.
func (l ViewListener) Covers(listener netip.AddrPort) bool {
	addr := netip.AddrPort(l)
	return addr == listener || addr.Port() == 0 && addr.Addr() == listener.Addr()
}

// checkShadowedViews finds the listeners that a view cannot have, because an earlier one takes all
// clients at their address.
func (c *Config) checkShadowedViews(f *findings) {
	for i, v := range c.Views {
		for j, listener := range v.Listeners {
			takesIt := func(l ViewListener) bool { return l.Covers(netip.AddrPort(listener)) }
			first := slices.IndexFunc(c.Views[:i], func(earlier View) bool {
				return !earlier.NamesClients() && slices.ContainsFunc(earlier.Listeners, takesIt)
			})
			if first >= 0 && len(v.Tokens) == 0 {
				f.addf(itemKey(itemKey("views", i)+".listeners", j),
					"the view %q takes every query at %s; put this view first, or give that one's listener a port", c.Views[first].Name, listener)
			}
		}
	}
}
