package daemon

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/resolver"
)

// resolverInfo returns what is true of a view with these settings and filters, or nil if that is not to be told.
func (c *loadedConfig) resolverInfo(cfg *config.Config, filters *policy.Policy) *ddr.Info {
	if !cfg.ResolverInfo.Enabled {
		return nil
	}
	forwardsAll := slices.ContainsFunc(c.effectiveRoutes(), func(r resolver.Route) bool { return r.Zone == dnswire.Root && !r.Stub })
	info := &ddr.Info{
		Names: cfg.ResolverInfo.Names, URL: cfg.ResolverInfo.URL, ExtendedErrors: extendedErrors(cfg, filters, forwardsAll),
		Minimises: cfg.Resolver.QNAMEMinimisation && !forwardsAll, // a forwarder sees whole names
	}
	if c.certificate != nil {
		info.Certificate = c.certificate.Leaf
	}
	return info
}

// extendedErrors lists the codes that a view's clients may be given.
func extendedErrors(cfg *config.Config, filters *policy.Policy, forwardsAll bool) (codes []uint16) {
	add := func(possible bool, more ...uint16) {
		if possible {
			codes = append(codes, more...)
		}
	}
	add(true, dns.ExtendedErrorCodeOther, dns.ExtendedErrorCodeNotReady, dns.ExtendedErrorCodeProhibited, dns.ExtendedErrorCodeNotAuthoritative,
		dns.ExtendedErrorCodeNotSupported, dns.ExtendedErrorCodeNoReachableAuthority, dns.ExtendedErrorCodeInvalidQueryType)
	add(cfg.DNSSEC.Validate, dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm, dns.ExtendedErrorCodeUnsupportedDSDigestType,
		dns.ExtendedErrorCodeDNSSECIndeterminate, dns.ExtendedErrorCodeDNSBogus, dns.ExtendedErrorCodeSignatureExpired,
		dns.ExtendedErrorCodeSignatureNotYetValid, dns.ExtendedErrorCodeDNSKEYMissing, dns.ExtendedErrorCodeRRSIGsMissing,
		dns.ExtendedErrorCodeNoZoneKeyBitSet, dns.ExtendedErrorCodeNSECMissing, dns.ExtendedErrorCodeUnsupportedNSEC3IterValue)
	add(cfg.DNSSEC.Validate && cfg.DNSSEC.AggressiveNSEC, dns.ExtendedErrorCodeSynthesized)
	add(cfg.Cache.ServeStale > 0, dns.ExtendedErrorCodeStaleAnswer, dns.ExtendedErrorCodeStaleNXDOMAINAnswer)
	add(forwardsAll, dns.ExtendedErrorCodeNetworkError)
	add(filters.Blocks(), dns.ExtendedErrorCodeBlocked)
	add(cfg.Block.SafeSearch || filters.HasLocalData(), dns.ExtendedErrorCodeForgedAnswer)
	for _, z := range cfg.RPZ {
		add(!z.LogOnly && z.EDE == nil, dns.ExtendedErrorCodeBlocked, dns.ExtendedErrorCodeForgedAnswer)
		add(!z.LogOnly && z.EDE != nil, orZero(z.EDE))
	}
	return codes
}
