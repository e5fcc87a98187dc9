package config

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// findings gathers what is wrong with settings taken together.
type findings struct {
	origins *Origins
	list    []error
}

func (f *findings) addf(key, format string, args ...any) {
	f.list = append(f.list, f.origins.Errorf(key, format, args...))
}

// conflicts lists the settings that cannot hold together.
func (c *Config) conflicts(mayNotListen bool) []error {
	f := &findings{origins: &c.Origins}
	c.checkListeners(f, mayNotListen)
	c.checkCertificate(f)
	c.checkSharedCache(f)
	c.checkLocalRoot(f)
	c.checkIdentity(f)
	c.checkHealthName(f)
	c.checkRateLimit(f)
	c.checkOutgoing(f)
	c.checkFallbacks(f)
	c.checkResolverInfo(f)
	c.checkDnstap(f)
	c.checkPolicyZones(f)
	checkDenied(f, "block.deny", c.Block.Deny)
	checkRules(f, "block.rules", c.Block.Rules)
	c.checkViews(f)
	c.checkHistory(f)
	c.checkTokens(f)
	if !c.Resolver.IPv4 && !c.Resolver.IPv6 {
		f.addf("resolver.ipv6", "with resolver.ipv4 off too, no server can be reached; turn one on")
	}
	if c.Cache.MinTTL > c.Cache.MaxTTL {
		f.addf("cache.min-ttl", "%s is above cache.max-ttl, %s; lower the one or raise the other",
			FormatDuration(c.Cache.MinTTL), FormatDuration(c.Cache.MaxTTL))
	}
	checkUnique(f, "forward", c.Forward, func(z Forward) dnswire.Name { return z.Zone })
	checkUnique(f, "local.zones", c.Local.Zones, func(z LocalZone) dnswire.Name { return z.Name })
	required := map[dnswire.Name]bool{}
	for _, zone := range c.Privacy.Require {
		required[zone] = true
	}
	for i, zone := range c.Privacy.Exempt {
		if required[zone] {
			f.addf(itemKey("privacy.exempt", i), "%s is in privacy.require too; remove it from one", zone)
		}
	}
	return f.list
}

func (c *Config) checkListeners(f *findings, mayNotListen bool) {
	type socket struct {
		network string
		addr    netip.AddrPort
	}
	owners := map[socket]string{}
	claim := func(key string, addrs []netip.AddrPort, networks ...string) {
		for i, addr := range addrs {
			for _, network := range networks {
				if owner, taken := owners[socket{network, addr}]; taken && addr.Port() != 0 {
					f.addf(itemKey(key, i), "%s is already in %s; remove it, or choose another port", addr, owner)
					break
				}
				owners[socket{network, addr}] = key
			}
		}
	}
	claim("listen.dns", c.Listen.DNS, "udp", "tcp")
	claim("listen.tls", c.Listen.TLS, "tcp")
	claim("listen.https", c.Listen.HTTPS, "tcp")
	claim("listen.http", c.Listen.HTTP, "tcp")
	claim("listen.quic", c.Listen.QUIC, "udp")
	claim("listen.http3", c.Listen.HTTP3, "udp")
	if len(owners) == 0 && !mayNotListen {
		f.addf("listen.dns", "there is nowhere to listen; add an address, such as 127.0.0.1:53")
	}
	if owner, taken := owners[socket{"tcp", c.Listen.Admin}]; taken && c.Listen.Admin.Port() != 0 {
		f.addf("listen.admin", "%s is already in %s; choose another port", c.Listen.Admin, owner)
	}
}

func (c *Config) checkCertificate(f *findings) {
	const needed = "needs a certificate; set tls.certificate and tls.key"
	switch {
	case c.TLS.Certificate != "" && c.TLS.Key == "":
		f.addf("tls.certificate", "needs its private key; set tls.key")
	case c.TLS.Certificate == "" && c.TLS.Key != "":
		f.addf("tls.key", "needs its certificate; set tls.certificate")
	case c.TLS.Certificate != "":
	case len(c.Listen.TLS) > 0:
		f.addf("listen.tls", needed)
	case len(c.Listen.HTTPS) > 0:
		f.addf("listen.https", needed+", or use listen.http behind a proxy")
	case len(c.Listen.QUIC) > 0:
		f.addf("listen.quic", needed)
	case len(c.Listen.HTTP3) > 0:
		f.addf("listen.http3", needed)
	}
}

func (c *Config) checkLocalRoot(f *findings) {
	for i, to := range c.Resolver.LocalRoot.Primaries {
		if !isTransferAddress(to) {
			f.addf(itemKey("resolver.local-root.primaries", i), transferAddressAdvice)
		}
	}
}

// maxIdentity leaves room for any question, and the other options, in a reply of 512 bytes.
const maxIdentity = 128

func (c *Config) checkIdentity(f *findings) {
	if n := len(c.Identity); n > maxIdentity {
		f.addf("identity", "is %d bytes long; write at most %d", n, maxIdentity)
	}
}

func (c *Config) checkHealthName(f *findings) {
	if c.HealthName == dnswire.Root {
		f.addf("health-name", "clients need the root's own records; write a name that no one else has, such as ready.sotto.invalid")
	}
}

func (c *Config) checkRateLimit(f *findings) {
	for i, override := range c.RateLimit.Overrides {
		if override.PerSecond == nil {
			f.addf(itemKey("rate-limit.overrides", i), "needs per-second; write 0 for no limit")
		}
	}
}

func (c *Config) checkOutgoing(f *findings) {
	for i, addr := range c.Resolver.Outgoing {
		if addr.IsUnspecified() || addr.IsMulticast() {
			f.addf(itemKey("resolver.outgoing", i), "nothing can be sent from %s; write one of this host's addresses", addr)
		}
	}
}

func (c *Config) checkDnstap(f *findings) {
	if t := c.Dnstap; t.Socket != "" && (t.File != "" || t.Address.IsValid()) || t.File != "" && t.Address.IsValid() {
		f.addf("dnstap", "goes to one place; keep one of socket, address and file")
	}
}

func checkUnique[T any](f *findings, key string, items []T, zoneOf func(T) dnswire.Name) {
	seen := map[dnswire.Name]bool{}
	for i, item := range items {
		zone := zoneOf(item)
		if seen[zone] && zone != "" {
			f.addf(itemKey(key, i), "the zone %s has an earlier entry; join the two", zone)
		}
		seen[zone] = true
	}
}

// Warnings lists settings that can be obeyed but are unlikely to do what was meant.
func (c *Config) Warnings() []error {
	f := &findings{origins: &c.Origins}
	if c.Privacy.Policy == "strict" && len(c.Forward) == 0 {
		f.addf("privacy.policy", "strict refuses every server that has no key, and most have none; forward the root zone over tls://, or list zones in privacy.require instead")
	}
	if c.DNSSEC.Validate && !c.DNSSEC.BuiltInAnchors && len(c.DNSSEC.TrustAnchorFiles) == 0 {
		f.addf("dnssec.built-in-anchors", "there is no trust anchor, so nothing is validated; add dnssec.trust-anchor-files")
	}
	if c.StateDir == "" && slices.ContainsFunc(c.PolicyZones(), func(z PolicyZone) bool { return z.File == "" }) {
		f.addf("rpz", "transferred zones are not saved, nor downloaded ones, so after a restart queries fail or go unfiltered until they arrive; set state-dir")
	}
	if len(c.Access.Allow) == 0 {
		f.addf("access.allow", "is empty, so every client is refused; add loopback, local, private or a prefix")
	}
	beyondLoopback := func(addr netip.AddrPort) bool { return !addr.Addr().IsLoopback() }
	if slices.ContainsFunc(c.Listen.HTTP, beyondLoopback) && !c.Given("listen.http-proxies") && len(c.Listen.Proxies) == 0 {
		f.addf("listen.http", "X-Forwarded-For is refused from all but this host, so a proxy elsewhere gets no answers; list it in listen.http-proxies")
	}
	c.checkShadowedViews(f)
	c.checkLostItems(f)
	c.warnOfFallbacks(f)
	c.checkSelfAllow(f)
	c.checkTokenListeners(f)
	for i, zone := range c.Forward {
		for j, to := range zone.To {
			if c.listensAt(to) {
				f.addf(itemKey(itemKey("forward", i)+".to", j), "%s is this resolver, so queries would loop; name another server", to)
			}
		}
	}
	return f.list
}

func (c *Config) listensAt(to resolver.Forwarder) bool {
	return to.Protocol == resolver.UDP && slices.ContainsFunc(c.Listen.DNS, func(own netip.AddrPort) bool {
		everywhere := own.Addr().IsUnspecified() && own.Addr().Is4() == to.Addr.Is4()
		return own.Port() == to.Port && (own.Addr() == to.Addr || everywhere && to.Addr.IsLoopback())
	})
}

func itemKey(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i) }
