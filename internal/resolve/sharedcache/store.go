// Package sharedcache is the cache that several resolvers share on Valkey or Redis, and the flushes and
// negative anchors that they pass to each other through it.
//
// The store is trusted with nothing. Keys are keyed hashes and values are sealed, both under the
// fleet's secret, so it can withhold what it was given but neither read nor forge it. Nor is it
// relied on: a query waits only briefly for it, and not at all once it has been found slow or dead.
//
// Start at [New], [Store.Run] and [Store.View].
package sharedcache

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/background"
)

const (
	queueLength = 4096 // of reads, and of writes
	maxBatch    = 256
	readers     = 4
	// exchangeTimeout bounds every exchange with the store. No query waits this long.
	exchangeTimeout = time.Second
	// Reading stops when a read fails, or once maxLateReads in a row have been late over at least minOutage.
	// A busy host's own pauses are shorter, yet make all the reads under way late at once.
	maxLateReads = 3
	minOutage    = 50 * time.Millisecond
)

// Config is the settings of a [Store].
type Config struct {
	Addresses          []string    // one server, or some nodes of a Cluster
	TLS                *tls.Config // nil: none
	Username, Password string
	Secret             []byte
	Timeout            time.Duration // how long a query waits for one read
	Covert             dnswire.Covert
	Now                func() time.Time
	Log                *zap.Logger
}

// A Store is one instance's link to the shared cache. It is safe for concurrent use.
type Store struct {
	cfg     Config
	secret  secret
	flushes *flushes
	anchors storedAnchors
	reads   chan read
	writes  chan write

	client         atomic.Pointer[valkey.Client] // nil until the first connection
	up             atomic.Bool                   // queries may wait for reads
	lateReads      atomic.Int32                  // in a row
	firstLate      atomic.Pointer[time.Time]     // when the first of the late reads was sent
	failedKey      atomic.Pointer[string]        // the key of the latest read that failed
	caughtUp       atomic.Pointer[time.Time]     // when the log of flushes was last read
	readingStopped chan struct{}                 // tells monitor that reading has stopped

	hits, misses, rejected, late, skipped, written, dropped atomic.Uint64
}

// New returns a store that has nothing until [Store.Run] has connected it.
func New(cfg Config) *Store {
	return &Store{
		cfg: cfg, secret: newSecret(cfg.Secret), flushes: new(flushes),
		reads: make(chan read, queueLength), writes: make(chan write, queueLength), readingStopped: make(chan struct{}, 1),
	}
}

// Reconfigured returns s if it has these settings. Otherwise it returns a new store, which passes over
// all that s does.
func (s *Store) Reconfigured(cfg Config) *Store {
	if s.cfg.sameLink(cfg) {
		return s
	}
	next := New(cfg)
	next.flushes = s.flushes
	return next
}

func (c Config) sameLink(other Config) bool {
	sameTLS := c.TLS == other.TLS ||
		c.TLS != nil && other.TLS != nil && c.TLS.ServerName == other.TLS.ServerName && c.TLS.RootCAs.Equal(other.TLS.RootCAs)
	return sameTLS && slices.Equal(c.Addresses, other.Addresses) && c.Username == other.Username && c.Password == other.Password &&
		bytes.Equal(c.Secret, other.Secret) && c.Timeout == other.Timeout
}

// Config returns the store's settings.
func (s *Store) Config() Config { return s.cfg }

// Run keeps in touch with the store until ctx ends. It calls drop for each of the fleet's flushes
// after since, which is the time from which the instance's own cache may have missed them. It
// returns the same time for the store that comes next. A store is run only once.
func (s *Store) Run(ctx context.Context, since time.Time, drop func(cache.Scope), merge MergeAnchors) time.Time {
	var workers sync.WaitGroup
	start := func(job func(context.Context)) { workers.Go(func() { background.Keep(ctx, s.cfg.Log, job) }) }
	for range readers {
		start(func(ctx context.Context) { inBatches(ctx, s.reads, s.read) })
	}
	start(func(ctx context.Context) { inBatches(ctx, s.writes, s.write) })
	start(func(ctx context.Context) { s.followAnchors(ctx, merge) })
	// After a panic a new flushFollower reads the whole log again, so no flush is left half applied.
	background.Keep(ctx, s.cfg.Log, func(ctx context.Context) { s.monitor(ctx, &flushFollower{store: s, since: since, drop: drop}) })
	if client := s.client.Load(); client != nil {
		(*client).Close()
	}
	workers.Wait()
	return *cmp.Or(s.caughtUp.Load(), &since)
}

// Stats counts what a store has done.
type Stats struct {
	Up bool // it is being read

	// Reads:
	Hits, Misses uint64
	Rejected     uint64 // the entry was forged, damaged, misplaced or expired
	Late         uint64 // no reply came in time
	Skipped      uint64 // the store was not asked, being slow or dead

	Written, Dropped uint64
}

// Stats returns the counts so far.
func (s *Store) Stats() Stats {
	return Stats{
		Up: s.up.Load(), Hits: s.hits.Load(), Misses: s.misses.Load(), Rejected: s.rejected.Load(), Late: s.late.Load(),
		Skipped: s.skipped.Load(), Written: s.written.Load(), Dropped: s.dropped.Load(),
	}
}
