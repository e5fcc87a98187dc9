package daemon

import (
	"net/netip"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/serve/dnstap"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/replycache"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/memory"
	"github.com/sottodns/sotto/resolver"
)

// maxAutoCache bounds the size of a cache that the settings leave open.
const maxAutoCache = 256 << 20

// A queryPath is what a client's query passes through. A reload reconfigures these parts and replaces none.
type queryPath struct {
	cache     *cache.Cache
	replies   *replycache.Replies
	cacheSize int64 // of cache and replies together
	resolver  *resolver.Resolver
	gate      *envelope.Gate
	server    *server.Server
	tap       *dnstap.Tap // nil unless dnstap is on
	devices   *devices.Directory
	history   *history.Store
	exchanges *exchangeCounts
	wayOut    wayOut
	ready     func() bool
	hooks     []server.Hook

	lastAudience replycache.Audience // the latest that a view was given; guarded by controller.mu
}

// newQueryPath makes the parts that a configuration refers to. Once that is loaded, assemble makes the rest.
func newQueryPath(cfg *config.Config, opts Options) *queryPath {
	size := int64(cfg.Cache.Size)
	if size == 0 {
		size = min(memory.Available()/4, maxAutoCache)
	}
	q := &queryPath{
		cache:   cache.New(cache.Config{Size: size - replycache.Share(size), Covert: cfg.Covert.Types}),
		replies: replycache.New(replycache.Share(size), cfg.Covert.Types), cacheSize: size,
		exchanges: newExchangeCounts(), gate: envelope.New(), tap: newTap(cfg, opts), hooks: opts.Hooks,
	}
	q.devices = devices.New(deviceNames{q}, opts.Now, opts.Log)
	return q
}

func (q *queryPath) assemble(loaded *loadedConfig, opts Options) (err error) {
	q.resolver, err = resolver.New(loaded.effectiveResolverConfig())
	if err != nil {
		return err
	}
	q.exchanges.setForwarders(loaded.effectiveResolverConfig())
	q.gate.SetKeys(loaded.keys)
	q.devices.SetLeaseFiles(loaded.settings.Devices.Leases)
	q.history = history.New(q.devices.Name, opts.Now, opts.Log)
	q.history.Configure(historySettings(loaded.settings))
	q.server = server.New(q.serverSettings(&state{config: loaded}), q.gate, opts.Now, opts.Log)
	return nil
}

// observer returns what hears of the exchanges of every resolver that is made under these settings.
func (q *queryPath) observer(cfg *config.Config, now func() time.Time) func(resolver.Exchange) {
	tap := upstreamObserver(cfg, q, now)
	return func(x resolver.Exchange) {
		q.exchanges.count(x)
		q.wayOut.observe(x)
		if tap != nil {
			tap(x)
		}
	}
}

// flush drops names from the main cache, and then every packed reply, since any of those may hold
// the names. It needs no lock.
func (q *queryPath) flush(scope cache.Scope) int {
	defer q.replies.Forget()
	return q.resolver.Flush(scope)
}

// serverSettings returns what clients are to be served under in a state.
func (q *queryPath) serverSettings(now *state) *server.Settings {
	c, cfg := now.config, now.config.settings
	filters := c.policy.WithRules(policy.NewRules(c.rules))
	relay := !filters.Filters() && c.policyZones.Empty() && len(q.hooks) == 0 // what is relayed passes by them all
	if cfg.DNSENC.Relay != nil {
		relay = *cfg.DNSENC.Relay
	}
	s := &server.Settings{
		Access: c.access, Resolver: q.resolver, Replies: q.replies, Covert: q.cache.Covert(), Hooks: q.hooks,
		PolicyZones: c.policyZones, TSIGKeys: c.tsigKeys, DropStrangers: cfg.Access.Strangers == "drop", UDPSize: cfg.EDNS.ClientSize,
		InFlight: c.resolver.Limits.InFlight, PerClient: cfg.Limits.PerClient, LogQueries: cfg.Log.Queries, Rotate: cfg.Cache.Rotate,
		RateLimit: c.rateLimit, CookieSecrets: c.cookieSecrets, Identity: []byte(cfg.Identity), ClientSubnet: c.clientSubnet,
	}
	s.HealthName, s.Healthy = cfg.HealthName, func() bool { return q.ready() }
	if cfg.Dnstap.Clients {
		s.Tap = q.tap
	}
	if cfg.History.Keep > 0 {
		s.History = q.history
	}
	for _, a := range now.addresses {
		s.Listeners = append(s.Listeners, netip.AddrPortFrom(a.Addr.Addr().WithZone(""), a.Addr.Port()))
	}
	if now.listener != nil && c.certificate != nil {
		s.Designation = &ddr.Designation{Listeners: now.addresses, Certificate: c.certificate.Leaf}
	}
	var private []dnswire.Name
	for _, route := range c.effectiveRoutes() {
		if route.Zone == dnswire.Root {
			s.Relay = relay && !route.Stub
		} else {
			private = append(private, route.Zone)
		}
	}
	s.Forwarded = private
	if now.portal != nil { // a login page has a private address, under any name
		s.Resolver, s.Relay, private = now.portal.temporary.resolver, false, []dnswire.Name{dnswire.Root}
	}
	s.View, s.Views = c.views(filters, private)
	s.Tokens, s.Devices = c.tokens(), q.devices
	for i := range s.Views {
		q.lastAudience++
		s.Views[i].Audience = q.lastAudience
	}
	return s
}
