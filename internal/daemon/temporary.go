package daemon

import (
	"sync"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/resolver"
)

const temporaryCacheSize = 4 << 20

// A temporaryResolver is a resolver that is made for one purpose, and thrown away with all that it has learnt.
type temporaryResolver struct {
	resolver *resolver.Resolver
	cache    *cache.Cache
}

// temporaryResolvers makes such resolvers and adds up their counters, so that the metrics leave out
// no query that was sent.
type temporaryResolvers struct {
	mu        sync.Mutex
	open      map[temporaryResolver]bool
	discarded resolver.Stats
}

func newTemporaryResolvers() *temporaryResolvers {
	return &temporaryResolvers{open: map[temporaryResolver]bool{}}
}

// forOneUse adapts settings to a resolver that is asked a few questions, and logs nothing but its panics.
func forOneUse(cfg resolver.Config, log *zap.Logger) resolver.Config {
	cfg.Log = log.WithOptions(zap.IncreaseLevel(zap.DPanicLevel))
	cfg.Prefetch, cfg.Privacy.NoTransportProbes = false, true // either would end before it was of use
	cfg.Privacy.KeyWait = max(cfg.Privacy.KeyWait, KeyWait)
	return cfg
}

// create returns a resolver with an empty cache, which must be given to discard.
func (t *temporaryResolvers) create(cfg resolver.Config) (temporaryResolver, error) {
	cfg.Cache, cfg.Shared = cache.New(cache.Config{Size: temporaryCacheSize, Covert: cfg.Cache.Covert()}), nil
	cfg.ErrorReports = false
	r, err := resolver.New(cfg)
	if err != nil {
		return temporaryResolver{}, err
	}
	temp := temporaryResolver{r, cfg.Cache}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open[temp] = true
	return temp, nil
}

func (t *temporaryResolvers) discard(temp temporaryResolver) {
	temp.resolver.Close()
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.open, temp)
	addCounts(&t.discarded, temp.resolver.Stats())
}

// addTo returns stats with the counts of every temporary resolver added.
func (t *temporaryResolvers) addTo(stats resolver.Stats) resolver.Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	addCounts(&stats, t.discarded)
	for temp := range t.open {
		addCounts(&stats, temp.resolver.Stats())
	}
	return stats
}

func addCounts(sum *resolver.Stats, s resolver.Stats) {
	sum.Sent.Clear += s.Sent.Clear
	sum.Sent.Sealed += s.Sent.Sealed
	sum.Sent.TLS += s.Sent.TLS
	sum.Sent.HTTPS += s.Sent.HTTPS
	sum.Sent.QUIC += s.Sent.QUIC
	sum.Timeouts += s.Timeouts
	sum.Shed += s.Shed
	sum.Mismatched += s.Mismatched
	sum.CovertDropped += s.CovertDropped
}
