// Package resolver answers DNS questions by walking down from the root. It validates what it finds,
// caches it, and seals its queries to every server that publishes a key.
//
// A program starts at [New] and [Resolver.Resolve]. A [Client] looks up addresses and dials for it.
//
// A server wants records as bytes. It calls [Resolver.Cached], which never waits, and then
// [Resolver.Answer]. [Resolver.Referral], [Resolver.NameServers] and [Resolver.Relay] give it what
// some replies need beyond that. It changes a running resolver with [Resolver.Reconfigure],
// [Resolver.Flush] and [Resolver.NetworkChanged], and watches one with [Resolver.Stats],
// [Resolver.Servers], [Config.Observe] and a [Trace].
//
// A method that may wait takes a context. Its end ends the wait, but not the work, which other callers
// may share. [Limits.Time] and [Resolver.Close] end that.
package resolver

// Each lifetime has a type. From the longest to the shortest, each made by the one before:
//
//	Resolver    the process: the cache, what is known of servers, fair shares
//	generation  until the next reload or flush: the settings, and the work that requests share
//	request     one client's question: its budget, and the cuts and keys that it has learnt
//	lookup      one question, such as a link of an alias chain or a zone's keys, and its purpose
//	visit       one zone cut on the way down: its list of servers
//	round       one question to those servers: how each has fared
//
// Three pure functions make the decisions: choose (whom to ask next), privacy.protect (how the
// query must be protected) and classify (what the reply is). docs/architecture.md follows a query.

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/slogcore"
)

// A Resolver answers questions. Make one with [New] and keep it, since it learns as it goes.
// It is safe for concurrent use.
type Resolver struct {
	cache      *cache.Cache
	upstream   *upstream.Client
	infra      *infra.Cache // what upstream has learnt of servers
	now        func() time.Time
	log        *zap.Logger
	goroutines *goroutines

	current  atomic.Pointer[generation]
	renewing sync.Mutex // held to replace current
	flushing sync.Mutex // held throughout a flush, so that its generation does not begin while it waits for another

	keyChoices          keyChoices
	shares              *fairShares
	rootPath            *rootPath
	loops               *loops
	probeRate           *rate.Limiter // of the probes for reverse keys that no client waits for
	delegationRefetches *refetchLimit[dnswire.Name]
	badCryptRechecks    recheckLimits
	failureRechecks     recheckLimits

	covertDropped, prefetches atomic.Uint64
	bogusAnswers              atomic.Uint64
	reports                   *errorReports
}

// New makes a resolver. It sends nothing until it is asked a question.
func New(cfg Config) (*Resolver, error) {
	log := slogcore.Tee(cfg.Log, cfg.Logger)
	r := &Resolver{
		cache: cfg.Cache, now: cfg.Now, log: log, goroutines: newGoroutines(log),
		shares: newFairShares(), loops: &loops{log: log}, probeRate: rate.NewLimiter(reverseProbesPerSecond, reverseProbeBurst),
		delegationRefetches: newRefetchLimit[dnswire.Name](mostHold * time.Second),
		badCryptRechecks:    newRecheckLimits(recheckAfterBadCrypt), failureRechecks: newRecheckLimits(recheckAfterFailure),
	}
	r.rootPath, r.reports, r.keyChoices = newRootPath(r), newErrorReports(), newKeyChoices()
	if r.cache == nil {
		r.cache = cache.New(cache.Config{})
	}
	if r.now == nil {
		r.now = time.Now
	}
	if err := r.Reconfigure(cfg); err != nil {
		return nil, err
	}
	r.upstream = upstream.New(cfg.Dial, cfg.RootCAs, log)
	r.infra = r.upstream.Infra
	if cfg.Tape != nil {
		r.upstream.UseTape(cfg.Tape)
	}
	return r, nil
}

// isTaped reports whether lookups are being recorded or replayed. They then avoid what would not come out
// alike each time.
func (r *Resolver) isTaped() bool { return r.upstream.Tape() != nil }

// Reconfigure puts new settings in force, but for Cache, Dial, RootCAs, Now, the logs and Tape, which stay.
// Requests under way finish under the old ones, and cache nothing more. It is for the caller to
// [Resolver.Flush] what the change outdates.
func (r *Resolver) Reconfigure(cfg Config) error {
	s, err := newSettings(cfg, r.cache.Covert())
	if err != nil {
		return err
	}
	r.renew(s)
	r.cache.LimitScopes(cfg.ClientSubnet.PerName)
	r.cache.ForgetFailures()
	return nil
}

// Flush drops what the cache says about the names in scope, and returns how many entries that was.
// Requests under way cannot put it back.
func (r *Resolver) Flush(scope cache.Scope) int {
	r.flushing.Lock()
	defer r.flushing.Unlock()
	r.renew(nil)
	return r.cache.Flush(scope)
}

// renew begins the next generation, under the same settings if s is nil.
func (r *Resolver) renew(s *settings) {
	r.renewing.Lock()
	defer r.renewing.Unlock()
	if old := r.current.Load(); old != nil {
		old.cache.retire()
		s = cmp.Or(s, old.settings)
	}
	r.current.Store(newGeneration(r, s))
}

// NetworkChanged forgets servers' timings, cached failures and connections. Call it when the host
// wakes or moves.
func (r *Resolver) NetworkChanged() {
	r.upstream.Reset()
	r.cache.ForgetFailures()
	r.rootPath.intercepted.Store(false)
}

// Close fails the requests under way, and waits for the resolver's goroutines.
func (r *Resolver) Close() {
	r.goroutines.stop()
	r.upstream.Close()
	r.goroutines.wait()
}
