package daemon

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/blocklist"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/openfiles"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/validator"
)

// resolverConfig translates the settings that name no file.
func resolverConfig(cfg *config.Config, opts Options) resolver.Config {
	policies := map[string]resolver.Policy{"off": resolver.Off, "opportunistic": resolver.Opportunistic, "strict": resolver.Strict}
	l := cfg.Limits
	_, l.InFlight = openfiles.Fit(l.Connections, l.InFlight)
	return resolver.Config{
		RootHints: opts.RootHints, Fallback: cfg.Resolver.Fallback, Port: cfg.Resolver.UpstreamPort, QueryLoopback: cfg.Resolver.QueryLoopback,
		MinTTL: cfg.Cache.MinTTL, ServeStale: cfg.Cache.ServeStale, Prefetch: cfg.Cache.Prefetch,
		// To the resolver zero means its default. Anything under a second means no caching.
		MaxTTL: max(cfg.Cache.MaxTTL, time.Nanosecond), MaxNegativeTTL: max(cfg.Cache.MaxNegativeTTL, time.Nanosecond),
		Privacy: resolver.Privacy{
			Policy: policies[cfg.Privacy.Policy], Require: cfg.Privacy.Require, Exempt: cfg.Privacy.Exempt,
			Method: dnsenc.Method(cfg.DNSENC.Method), KeyWait: cfg.Privacy.KeyWait,
			NoReverseKeys: !cfg.Privacy.ProbeReverse, NoTransportProbes: !cfg.Privacy.ProbeTransports,
		},
		ClientSubnet: resolver.ClientSubnet{
			Zones: cfg.ClientSubnet.Zones, IPv4Bits: cfg.ClientSubnet.IPv4Prefix, IPv6Bits: cfg.ClientSubnet.IPv6Prefix,
			PerName: cfg.ClientSubnet.MaxPerName,
		},
		Limits: resolver.Limits{
			UpstreamQueries: l.UpstreamQueries, Aliases: l.Aliases, Depth: l.Depth, GluelessNames: l.GluelessNames,
			Time: l.Time, PerZone: l.PerZone, PerServer: l.PerServer, InFlight: l.InFlight, NewNames: l.NewNames,
		},
		NoIPv4: !cfg.Resolver.IPv4, NoIPv6: !cfg.Resolver.IPv6, NoMinimisation: !cfg.Resolver.QNAMEMinimisation,
		NoValidation: !cfg.DNSSEC.Validate, NoAggressiveNSEC: !cfg.DNSSEC.AggressiveNSEC, NoSpecialUse: !cfg.Local.SpecialUse,
		LogOnly: cfg.DNSSEC.LogOnly, ErrorReports: cfg.Resolver.ErrorReports,
		NoCookies: cfg.Resolver.NoCookies, UDPSize: cfg.EDNS.UpstreamSize,
		Dial: upstreamDial(cfg, opts), Now: opts.Now, Log: opts.Log,
	}
}

func prefixes(networks []string) (all []netip.Prefix, _ error) {
	for _, entry := range networks {
		some, err := access.Prefixes(entry)
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

// upstreamDial returns the way to the servers that are asked questions.
func upstreamDial(cfg *config.Config, opts Options) transport.Dial {
	if opts.Dial != nil || len(cfg.Resolver.Outgoing) == 0 {
		return opts.Dial
	}
	return transport.Sources(cfg.Resolver.Outgoing).Dial
}

func routeOf(f config.Forward) (route resolver.Route, err error) {
	route = resolver.Route{Zone: f.Zone, To: f.To, Stub: f.Stub(), Fallback: f.Fallback, Insecure: resolver.IsSpecialUse(f.Zone)}
	if f.Validate != nil {
		route.Insecure = !*f.Validate
	}
	if f.NSK != "" {
		route.NSKs, err = dnsenc.ReadNSKFile(f.NSK)
	}
	return route, err
}

func validatorConfig(cfg *config.Config) validator.Config {
	l := cfg.Limits
	v := validator.Config{DisabledAlgorithms: cfg.DNSSEC.DisabledAlgorithms, ClockSkew: cfg.DNSSEC.ClockSkew, Limits: validator.Limits{
		FailedSignatures: l.FailedSignatures, Signatures: l.Signatures, KeysPerTag: l.KeysPerTag,
		DSRecords: l.DSRecords, NSEC3Iterations: l.NSEC3Iterations, NSEC3Hashes: l.NSEC3Hashes,
	}}
	for _, a := range cfg.DNSSEC.PrivateAlgorithms {
		v.PrivateAlgorithms = append(v.PrivateAlgorithms, validator.PrivateAlgorithm{ID: a.ID, Use: a.Use})
	}
	return v
}

func policyConfig(cfg *config.Config, client *http.Client, onChange func(), log *zap.Logger) policy.Config {
	p := policy.Config{Covert: cfg.Covert.Types, Refresh: cfg.Block.Refresh, StateDir: cfg.StateDir, Client: client, Log: log, OnChange: onChange}
	p.Zones = localZones(cfg.Local.Zones)
	allow, allowlists := splitAllowed(cfg.Block.Allow)
	p.Allow = allow
	inherited := p
	setFilters(&p, cfg, allowlists)
	rules := inlineList(blocklist.InlineName, cfg.Block.Rules)
	p.Lists = append(p.Lists, rules...)
	for _, view := range cfg.Views {
		// A list that is inherited stays the very same slice, by which the policy knows it.
		v, in, allowlists := inherited, cfg.In(view), allowlists
		v.Name = view.Name
		if view.Local.Zones != nil {
			v.Zones = localZones(in.Local.Zones)
		}
		if view.Block.Allow != nil {
			v.Allow, allowlists = splitAllowed(in.Block.Allow)
		}
		setFilters(&v, in, allowlists)
		v.Lists = append(v.Lists, viewRules(view, rules)...)
		p.Views = append(p.Views, v)
	}
	return p
}

func setFilters(p *policy.Config, cfg *config.Config, allowlists []blocklist.Use) {
	b := cfg.Block
	p.Records, p.Hosts, p.Deny, p.SafeSearch, p.Canaries = cfg.Local.Records, cfg.Local.Hosts, b.Deny, b.SafeSearch, b.Canaries
	p.Rebinding, p.RebindingAllow = b.Rebinding, b.RebindingAllow
	for _, list := range b.Lists {
		p.Lists = append(p.Lists, blocklist.Use{Source: list.Source, Subdomains: list.Subdomains})
	}
	p.Lists = append(p.Lists, allowlists...)
}

// viewRules keeps a view's own block.rules apart from the inherited ones, so that each has its own
// line numbers and limits.
func viewRules(view config.View, inherited []blocklist.Use) []blocklist.Use {
	if view.Block.Rules == nil {
		return inherited
	}
	own := inlineList(blocklist.InlineName+" of view "+view.Name, *view.Block.Rules)
	if view.Extend != nil && *view.Extend {
		return slices.Concat(inherited, own)
	}
	return own
}

// inlineList returns one list, or none if there are no lines.
func inlineList(name string, lines []string) []blocklist.Use {
	if len(lines) == 0 {
		return nil
	}
	return []blocklist.Use{{Source: name, Inline: strings.Join(lines, "\n")}}
}

func splitAllowed(items []string) (names []dnswire.Name, lists []blocklist.Use) {
	for _, item := range items {
		if config.IsSource(item) {
			lists = append(lists, blocklist.Use{Source: item, Allows: true})
		} else {
			names = append(names, dnswire.MustName(item)) // the decoder has spelt it
		}
	}
	return names, lists
}

func localZones(settings []config.LocalZone) (zones []policy.Zone) {
	for _, zone := range settings {
		zones = append(zones, policy.Zone(zone))
	}
	return zones
}

func rateLimit(cfg config.ClientRates, now time.Time) (server.RateLimit, error) {
	clients := ratelimit.Config{PerSecond: cfg.PerSecond, IPv4Bits: cfg.IPv4Prefix, IPv6Bits: cfg.IPv6Prefix}
	for _, override := range cfg.Overrides {
		networks, err := access.Parse(override.Clients, nil)
		if err != nil {
			return server.RateLimit{}, err
		}
		clients.Classes = append(clients.Classes, ratelimit.Class{Networks: networks, PerSecond: *override.PerSecond})
	}
	return server.RateLimit{
		Clients: ratelimit.NewClients(clients, now), Slip: cfg.Slip, ExemptCookies: cfg.ExemptCookies, DryRun: cfg.DryRun,
	}, nil
}
