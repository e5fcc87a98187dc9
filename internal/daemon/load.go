package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/resolve/localroot"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/internal/zone/tsig"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// A loadedConfig is one configuration, with every file that it names read. It never changes.
type loadedConfig struct {
	settings *config.Config
	fixed    map[string]string // see [fixedSettings]

	resolver     resolver.Config    // without addedRoutes and sharedCache: see effectiveResolverConfig
	addedRoutes  []addedRoute       // by `sotto ctl forward`, oldest first
	localRoot    *localroot.Root    // nil for none
	sharedCache  *sharedcache.Store // nil for none; a reload keeps the same one if it can
	anchorLedger *anchorLedger      // a reload keeps the same one
	ledgerFile   *statefile.File    // used under controller.mu
	snapshot     *statefile.File    // used under controller.mu

	policy       *policy.Policy    // without rules
	rules        []policy.Rule     // of `sotto ctl`, oldest first
	rulesFile    *statefile.File   // used under controller.mu
	rulesUnread  bool              // that file is there, and its rules are not in force
	rulesUnsaved error             // why the file is behind, if it is
	hostsFiles   []*textfile.Watch // used by followHostsFiles alone
	policyZones  *rpz.Zones
	tsigKeys     map[dnswire.Name]*tsig.Key

	subnets            []netip.Prefix // what "local" stands for, if the settings have it
	access, statusPage *access.List
	proxies            *access.List // nil for none
	httpProxies        *access.List
	rateLimit          server.RateLimit
	clientSubnet       server.ClientSubnet
	keys               []*dnsenc.PrivateKey
	certificate        *listener.Certificate
	standIns           map[string][]netip.AddrPort // by view: see [standInListeners]
	cookieSecrets      []cookie.Secret
}

// loadErrors gathers what is wrong with the files that the settings name, so that all are told at once.
type loadErrors struct {
	settings *config.Config
	list     []error
}

// blame records err as the fault of a setting, unless it is nil.
func (e *loadErrors) blame(key string, err error) {
	if err != nil {
		e.add(e.settings.Errorf(key, "%v", err))
	}
}

// add records an error that names its own place, unless it is nil.
func (e *loadErrors) add(err error) {
	if err != nil {
		e.list = append(e.list, err)
	}
}

// A loader makes configurations for one query path.
type loader struct {
	opts      Options
	queryPath *queryPath
}

// load reads all that cfg names, and reports every mistake. old is what is in force, or empty at first.
func (l loader) load(cfg *config.Config, old *loadedConfig) (*loadedConfig, error) {
	c := &loadedConfig{settings: cfg, fixed: fixedSettings(cfg), addedRoutes: old.addedRoutes, snapshot: old.snapshot}
	c.rules, c.rulesFile, c.rulesUnread, c.rulesUnsaved = old.rules, old.rulesFile, old.rulesUnread, old.rulesUnsaved
	c.anchorLedger, c.ledgerFile = old.anchorLedger, old.ledgerFile
	errs := &loadErrors{settings: cfg}
	l.loadResolving(c, old, errs)
	l.loadServing(c, errs)
	c.standIns = standInListeners(cfg, old.settings, l.opts.Sockets.Activated())
	l.loadSharedCache(c, old, errs)
	first := old.settings == nil
	if first || old.settings.StateDir != cfg.StateDir {
		c.snapshot = statefile.New(stateFile(cfg, snapshotName), snapshotFormat, l.opts.Log)
		c.ledgerFile = statefile.New(stateFile(cfg, ledgerName), ledgerFormat, l.opts.Log)
		c.anchorLedger = cmp.Or(c.anchorLedger, newAnchorLedger(l.opts.Now))
		c.anchorLedger.load(c.ledgerFile)
		c.rulesFile = statefile.New(stateFile(cfg, rulesName), rulesFormat, l.opts.Log)
		saved, ok := loadRules(c.rulesFile)
		_, absent := os.Stat(stateFile(cfg, rulesName))
		c.rulesUnread = !ok && absent == nil
		if len(saved) > 0 {
			c.rules = unended(saved, l.opts.Now())
		}
	}
	l.loadPolicy(c, old, errs)
	return c, errors.Join(errs.list...)
}

// loadResolving reads what says whom to ask, and whom to believe.
func (l loader) loadResolving(c, old *loadedConfig, errs *loadErrors) {
	cfg := c.settings
	c.resolver = resolverConfig(cfg, l.opts)
	c.resolver.Cache, c.resolver.Observe = l.queryPath.cache, l.queryPath.observer(cfg, l.opts.Now)
	var err error
	if cfg.Resolver.RootHints != "" {
		c.resolver.RootHints, err = resolver.ReadRootHints(cfg.Resolver.RootHints)
		errs.blame("resolver.root-hints", err)
	}
	c.resolver.DoNotQuery, err = prefixes(cfg.Resolver.DoNotQuery)
	errs.blame("resolver.do-not-query", err)
	c.resolver.ClientSubnet.Servers, err = prefixes(cfg.ClientSubnet.Servers)
	errs.blame("client-subnet.servers", err)
	for i, forward := range cfg.Forward {
		route, err := routeOf(forward)
		errs.blame(fmt.Sprintf("forward[%d].nsk", i), err)
		route.NSKs = append(route.NSKs, l.opts.pinned[route.Zone]...)
		c.resolver.Routes = append(c.resolver.Routes, route)
	}
	c.resolver.Validator, err = validator.New(validatorConfig(cfg))
	errs.blame("dnssec.private-algorithms", err)
	if err == nil {
		c.resolver.Anchors, err = l.loadAnchors(cfg, c.resolver.Validator, old.resolver.Anchors)
		errs.blame("dnssec.trust-anchor-files", err)
	}
	c.resolver.RootCAs, err = config.LoadRootCAs(cfg.TLS.CAFile)
	errs.blame("tls.ca-file", err)
	if len(errs.list) == 0 {
		c.localRoot = l.loadLocalRoot(c, old.localRoot)
	}
	if c.localRoot != nil {
		c.resolver.LocalRoot = c.localRoot.Lookup
	}
	if player := l.opts.player; player != nil {
		c.resolver.Tape, c.resolver.LocalRoot = player, player.LocalRoot
	}
}

func (l loader) loadAnchors(cfg *config.Config, v *validator.Validator, old *trustanchors.Store) (*trustanchors.Store, error) {
	return trustanchors.Load(trustanchors.Config{
		BuiltIn: cfg.DNSSEC.BuiltInAnchors, Files: cfg.DNSSEC.TrustAnchorFiles, Text: l.opts.Anchors, Negative: cfg.DNSSEC.NegativeAnchors,
		StateFile: stateFile(cfg, "anchors.json"), Check: v.CheckAnchor, Previous: old, Now: l.opts.Now, Log: l.opts.Log,
	})
}

// loadServing reads what says who may ask, and the secrets with which they are answered.
func (l loader) loadServing(c *loadedConfig, errs *loadErrors) {
	cfg := c.settings
	var err error
	if cfg.TLS.Certificate != "" {
		c.certificate, err = listener.LoadCertificate(cfg.TLS.Certificate, cfg.TLS.Key, func(err error) {
			l.opts.Log.Warn("cannot use the new certificate", zap.Error(err))
		})
		errs.blame("tls.certificate", err)
	}
	c.keys, err = envelope.LoadKeys(cfg.DNSENC.KeyFiles)
	errs.blame("dnsenc.key-files", err)
	var subnets []netip.Prefix
	if cfg.UsesLocal() {
		subnets, err = devices.Subnets()
		if err != nil {
			errs.add(cfg.Errorf("access", `cannot list this host's subnets for "local" (%v); write them out`, err))
		}
	}
	c.setSubnets(subnets)
	if len(cfg.Listen.Proxies) > 0 {
		c.proxies, err = access.Parse(cfg.Listen.Proxies, nil)
		errs.blame("listen.proxies", err)
	}
	c.httpProxies, err = access.Parse(cfg.Listen.HTTPProxies, nil)
	errs.blame("listen.http-proxies", err)
	c.clientSubnet.On = cfg.ClientSubnet.On()
	c.clientSubnet.Trusted, err = access.Parse(cfg.ClientSubnet.Trusted, nil)
	errs.blame("client-subnet.trusted", err)
	c.rateLimit, err = rateLimit(cfg.RateLimit, l.opts.Now())
	errs.blame("rate-limit.overrides", err)
	if cfg.CookieSecretFile != "" {
		c.cookieSecrets, err = cookie.ReadSecrets(cfg.CookieSecretFile)
		errs.blame("cookie-secret-file", err)
	}
}

// loadPolicy reads what changes answers: policy zones, local data and blocklists.
func (l loader) loadPolicy(c, old *loadedConfig, errs *loadErrors) {
	cfg, onChange := c.settings, l.queryPath.replies.Forget
	credentials, err := config.LoadPeerCredentials(&cfg.Origins, cfg.TSIGKeys, c.resolver.RootCAs)
	if err == nil {
		c.tsigKeys = credentials.Keys
		c.policyZones, err = l.openPolicyZones(c, credentials, old.policyZones)
	}
	errs.add(err)
	c.hostsFiles = watchHostsFiles(cfg)
	c.policy, err = policy.New(policyConfig(cfg, l.httpClient(c), onChange, l.opts.Log), old.policy)
	errs.add(err)
}

// httpClient returns the client for downloads.
func (l loader) httpClient(c *loadedConfig) *http.Client {
	return hostDialer{l.queryPath, l.opts.Log}.httpClient(c.resolver.RootCAs)
}

// stateFile returns the path of a file in the state folder, or "" if there is no such folder.
func stateFile(cfg *config.Config, name string) string {
	if cfg.StateDir == "" {
		return ""
	}
	return filepath.Join(cfg.StateDir, name)
}
