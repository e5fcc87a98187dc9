package daemon

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/access"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/envelope"
	"github.com/sottodns/sotto/internal/fleet"
	"github.com/sottodns/sotto/internal/listener"
	"github.com/sottodns/sotto/internal/localroot"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/server"
	"github.com/sottodns/sotto/internal/setup"
	"github.com/sottodns/sotto/internal/statefile"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// parts is one configuration, with every file that it names read. It never changes.
type parts struct {
	cfg                *config.Config
	resolver           resolver.Config
	added              []addedRoute // by `sotto ctl forward`, oldest first
	access, statusPage *access.List
	policy             *policy.Policy
	policyZones        *rpz.Zones
	trust              setup.Trust
	keys               []*dnsenc.PrivateKey
	certificate        *listener.Certificate
	root               *localroot.Root // nil for none
	store              *fleet.Store    // likewise; the first parts hand it down
	proxies            *access.List    // nil: none
	rateLimit          server.RateLimit
	snapshot           *statefile.File // guarded by d.mu
	cookieSecrets      []server.CookieSecret
}

// load reads all that cfg names, and reports every mistake. old is what is in force, if anything.
func (d *Daemon) load(cfg *config.Config, old *parts) (*parts, error) {
	p := &parts{cfg: cfg, resolver: d.resolverConfig(cfg), added: old.added}
	var mistakes []error
	note := func(key string, err error) {
		if err != nil {
			mistakes = append(mistakes, cfg.Errorf(key, "%v", err))
		}
	}
	var err error
	if cfg.Resolver.RootHints != "" {
		p.resolver.RootHints, err = resolver.ReadRootHints(cfg.Resolver.RootHints)
		note("resolver.root-hints", err)
	}
	for i, forward := range cfg.Forward {
		route, err := routeOf(forward)
		note(fmt.Sprintf("forward[%d].nsk", i), err)
		p.resolver.Routes = append(p.resolver.Routes, route)
	}
	p.resolver.Validator, err = validator.New(validatorConfig(cfg))
	if note("dnssec.private-algorithms", err); err == nil {
		p.resolver.Anchors, err = d.loadAnchors(cfg, p.resolver.Validator, old.resolver.Anchors)
		note("dnssec.trust-anchor-files", err)
	}
	p.resolver.RootCAs, err = setup.LoadRoots(cfg.TLS.CAFile)
	note("tls.ca-file", err)
	if cfg.TLS.Certificate != "" {
		p.certificate, err = listener.LoadCertificate(cfg.TLS.Certificate, cfg.TLS.Key, func(err error) {
			d.log.Warn("cannot use the new certificate", zap.Error(err))
		})
		note("tls.certificate", err)
	}
	if len(mistakes) == 0 {
		d.loadRoot(p, old.root)
	}
	if p.store = old.store; old.cfg == nil {
		p.store, err = d.loadStore(cfg, p.resolver.RootCAs)
		mistakes = append(mistakes, err)
	}
	if p.snapshot = old.snapshot; old.cfg == nil || old.cfg.StateDir != cfg.StateDir {
		p.snapshot = statefile.New(stateFile(cfg, snapshotName), snapshotFormat, d.log)
	}
	p.keys, err = envelope.LoadKeys(cfg.DNSENC.KeyFiles)
	note("dnsenc.key-files", err)
	p.access, err = access.Parse(cfg.Access.Allow, cfg.Access.Deny)
	note("access", err)
	p.statusPage, err = access.Parse(cfg.Access.StatusPage, nil)
	note("access.status-page", err)
	if len(cfg.Listen.Proxies) > 0 {
		p.proxies, err = access.Parse(cfg.Listen.Proxies, nil)
		note("listen.proxies", err)
	}
	p.rateLimit, err = d.rateLimit(cfg.RateLimit)
	note("rate-limit.overrides", err)
	if cfg.CookieSecretFile != "" {
		p.cookieSecrets, err = server.ReadCookieSecrets(cfg.CookieSecretFile)
		note("cookie-secret-file", err)
	}
	mistakes = append(mistakes, d.loadPolicyZones(p, p.resolver.RootCAs, old.policyZones))
	p.policy, err = policy.New(d.policyConfig(cfg, p.resolver.RootCAs), old.policy)
	return p, errors.Join(append(mistakes, err)...)
}

func (d *Daemon) loadAnchors(cfg *config.Config, v *validator.Validator, old *trustanchors.Store) (*trustanchors.Store, error) {
	return trustanchors.Load(trustanchors.Config{
		BuiltIn: cfg.DNSSEC.BuiltInAnchors, Files: cfg.DNSSEC.TrustAnchorFiles, Text: d.opts.Anchors, Negative: cfg.DNSSEC.NegativeAnchors,
		StateFile: stateFile(cfg, "anchors.json"), Check: v.CheckAnchor, Previous: old, Now: d.opts.Now, Log: d.log,
	})
}

// stateFile returns the path of a file in the state folder, or "" if there is no such folder.
func stateFile(cfg *config.Config, name string) string {
	if cfg.StateDir == "" {
		return ""
	}
	return filepath.Join(cfg.StateDir, name)
}

// serverSettings is what clients are to be served under. d.mu is held.
func (d *Daemon) serverSettings() *server.Settings {
	p := d.parts
	relay := !p.policy.Filters() && p.policyZones.Empty() // what is relayed passes by every filter
	if p.cfg.DNSENC.Relay != nil {
		relay = *p.cfg.DNSENC.Relay
	}
	s := &server.Settings{
		Access: p.access, Resolver: d.resolver, Replies: d.replies,
		PolicyZones: p.policyZones, TSIGKeys: p.trust.Keys, Designation: d.designation(),
		InFlight: p.resolver.Limits.InFlight, PerClient: p.cfg.Limits.PerClient, LogQueries: p.cfg.Log.Queries,
		RateLimit: p.rateLimit, CookieSecrets: p.cookieSecrets, Identity: []byte(p.cfg.Identity), Tap: d.clientTap(p.cfg),
	}
	var private []dnswire.Name
	for _, route := range p.routed().Routes {
		if route.Zone == dnswire.Root {
			s.Relay = relay && !route.Stub
		} else {
			private = append(private, route.Zone)
		}
	}
	if d.portal != nil { // a login page has a private address, under any name
		s.Resolver, s.Relay, private = d.portal.resolver, false, []dnswire.Name{dnswire.Root}
	}
	d.setViews(s, private)
	return s
}

// keep starts what keeps the parts fresh: downloads, transfers and the anchors' rollovers.
func (d *Daemon) keep(p *parts) *crew {
	track := func(ctx context.Context) {
		if p.cfg.DNSSEC.Validate {
			p.resolver.Anchors.Track(ctx, trustanchors.Hooks{
				Fetch: d.fetchKeys, Signs: p.resolver.Validator.Signs,
				Changed: func(zone dnswire.Name) { d.flushMain(cache.Scope{Name: zone, Tree: true}) },
			})
		}
	}
	followRoot := func(ctx context.Context) {
		if p.root != nil {
			p.root.Run(ctx)
		}
	}
	return newCrew(p.policy.Run, p.policyZones.Run, track, followRoot)
}

func (d *Daemon) fetchKeys(ctx context.Context, zone dnswire.Name) (dnswire.RRset, error) {
	a, err := d.resolver.Refresh(ctx, dnswire.Question{Name: zone, Type: dns.TypeDNSKEY})
	if err != nil {
		return dnswire.RRset{}, err
	}
	if a.Kind != dnswire.Data {
		return dnswire.RRset{}, fmt.Errorf("%s has no DNSKEY records", zone)
	}
	return a.Records[0], nil
}
