package daemon

// This file gives a recording the settings that matter to its lookup, and none that is a secret.

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/resolve/recording"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

// startRecording has a resolver's settings record a lookup. It stops their clock, so that a replay
// counts TTLs and judges signatures exactly alike.
func startRecording(cfg *resolver.Config, q dnswire.Question, opts Options) *recording.Recording {
	rec := &recording.Recording{
		Program: "sotto " + opts.Version, Question: recording.Question(q), Time: opts.Now().UTC().Truncate(time.Second), Seed: rand.Uint32(),
	}
	recorder := recording.NewRecorder(rec, cfg.Cache.Covert())
	cfg.Tape, cfg.Now = recorder, func() time.Time { return rec.Time }
	if cfg.LocalRoot != nil {
		cfg.LocalRoot = recorder.LocalRoot(cfg.LocalRoot)
	}
	return rec
}

// finishRecording adds the settings, and returns the file. inForce has what has changed since they were read.
// Of the zones that they list, it keeps only those that the lookup touched: the others are no one's business.
func finishRecording(rec *recording.Recording, loaded *config.Config, inForce resolver.Config, steps []resolver.Step) ([]byte, error) {
	names := []dnswire.Name{rec.Question.Name}
	for _, step := range steps {
		names = append(names, step.Name)
	}
	for _, x := range rec.Exchanges {
		names = append(names, x.Question.Name)
	}
	untouched := func(zone dnswire.Name) bool {
		return !slices.ContainsFunc(names, func(name dnswire.Name) bool { return name != "" && name.Within(zone) })
	}
	touched := func(zones []dnswire.Name) []dnswire.Name { return slices.DeleteFunc(slices.Clone(zones), untouched) }

	cfg := replayable(loaded)
	cfg.DNSSEC.Validate, cfg.DNSSEC.NegativeAnchors = !inForce.NoValidation, nil
	for _, negative := range inForce.Anchors.NegativeAnchors() {
		cfg.DNSSEC.NegativeAnchors = append(cfg.DNSSEC.NegativeAnchors, negative.Zone)
	}
	cfg.DNSSEC.NegativeAnchors, cfg.Resolver.NoCookies = touched(cfg.DNSSEC.NegativeAnchors), touched(cfg.Resolver.NoCookies)
	cfg.Privacy.Require, cfg.Privacy.Exempt = touched(cfg.Privacy.Require), touched(cfg.Privacy.Exempt)
	cfg.Privacy.ProbeReverse, cfg.Privacy.KeyWait = !inForce.Privacy.NoReverseKeys, inForce.Privacy.KeyWait
	cfg.Cache.MinTTL, cfg.Cache.MaxTTL, cfg.Cache.MaxNegativeTTL = inForce.MinTTL, inForce.MaxTTL.Truncate(time.Second), inForce.MaxNegativeTTL.Truncate(time.Second)
	cfg.Resolver.Fallback, cfg.Forward = withoutTokens(inForce.Fallback), nil

	rec.Conceal(certificateNames(inForce))
	rec.Pinned = map[dnswire.Name]string{}
	for _, route := range inForce.Routes {
		// A special-use name exists if a route lies below it.
		if untouched(route.Zone) && (!route.Zone.Below(rec.Question.Name) || !resolver.IsSpecialUse(rec.Question.Name)) {
			continue
		}
		cfg.Forward = append(cfg.Forward, config.Forward{Zone: route.Zone, To: withoutTokens(route.To), Recursive: new(!route.Stub), Validate: new(!route.Insecure), Fallback: route.Fallback})
		if len(route.NSKs) > 0 {
			rec.Pinned[route.Zone] = recording.FormatRecords(dnswire.RRset{Name: route.Zone, Type: dnswire.TypeNSK, Data: route.NSKs})
		}
	}
	for _, hint := range inForce.RootHints {
		rec.RootHints = append(rec.RootHints, recording.Server{Name: hint.Name, Addrs: hint.Addrs})
	}
	rec.Anchors = anchorsOf(inForce.Anchors, names)
	var err error
	rec.Settings, err = config.Changes(cfg)
	if err != nil {
		return nil, err
	}
	return rec.Text()
}

// replayable returns the settings that bear on resolving. None names a file, a socket or a secret,
// so they are also all that is taken from a stranger's recording.
func replayable(from *config.Config) *config.Config {
	cfg := config.Default()
	cfg.Resolver, cfg.DNSSEC, cfg.Privacy, cfg.Covert, cfg.Limits = from.Resolver, from.DNSSEC, from.Privacy, from.Covert, from.Limits
	cfg.Resolver.RootHints, cfg.Resolver.Outgoing, cfg.Resolver.LocalRoot = "", nil, config.LocalRoot{}
	cfg.DNSSEC.TrustAnchorFiles, cfg.DNSSEC.BuiltInAnchors = nil, false
	cfg.Privacy.ProbeTransports, cfg.EDNS.UpstreamSize = false, from.EDNS.UpstreamSize
	cfg.Cache.MinTTL, cfg.Cache.MaxTTL, cfg.Cache.MaxNegativeTTL = from.Cache.MinTTL, from.Cache.MaxTTL, from.Cache.MaxNegativeTTL
	cfg.DNSENC.Method, cfg.Local.SpecialUse = from.DNSENC.Method, from.Local.SpecialUse
	for _, forward := range from.Forward {
		forward.NSK = ""
		cfg.Forward = append(cfg.Forward, forward)
	}
	return cfg
}

// withoutTokens drops the parts of a forwarder in which providers put an account's token, and which a
// replay has no use for: the path, and the name in the certificate.
func withoutTokens(servers []resolver.Forwarder) []resolver.Forwarder {
	servers = slices.Clone(servers)
	for i := range servers {
		servers[i].Path, servers[i].ServerName = "", ""
	}
	return servers
}

// certificateNames returns those of the forwarders that are given by address. An error may quote them.
func certificateNames(cfg resolver.Config) (names []string) {
	servers := slices.Clone(cfg.Fallback)
	for _, route := range cfg.Routes {
		servers = append(servers, route.To...)
	}
	for _, server := range servers {
		if server.Addr.IsValid() && server.ServerName != "" && server.ServerName != server.Addr.String() {
			names = append(names, server.ServerName)
		}
	}
	return names
}

// anchorsOf returns the DS records of the anchors that govern some names.
func anchorsOf(anchors *trustanchors.Store, names []dnswire.Name) string {
	var sets []dnswire.RRset
	for _, name := range append(names, dnswire.Root) {
		zone, ds, ok := anchors.Closest(name)
		if _, known := dnswire.Find(sets, zone, dns.TypeDS); ok && !known {
			sets = append(sets, dnswire.RRset{Name: zone, Type: dns.TypeDS, Data: ds})
		}
	}
	return recording.FormatRecords(sets...)
}
