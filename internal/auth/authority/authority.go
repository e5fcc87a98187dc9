// Package authority is an authoritative name server: a primary, a secondary, and a front that gives
// another server encryption. It answers sealed queries, and keeps covert records from everyone who is
// not allowed them. It signs no zone, and reads no configuration file: see package setup.
//
// Start at [Start]. A request's way through is [call.run].
package authority

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"

	"github.com/sottodns/sotto/internal/auth/backend"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// How many of each kind of slow request may be under way. The next gets SERVFAIL.
const (
	maxTransfers = 64
	maxUpdates   = 256
	maxLookups   = 256 // at the backend, to learn which zones it has
)

// A Server answers at a set of addresses until it is closed.
type Server struct {
	now             func() time.Time
	log             *zap.Logger
	listen          []listener.Address    // as configured
	certificate     *listener.Certificate // nil for none
	listener        *listener.Listener
	client          *transport.Client
	gate            *envelope.Gate
	limiter         *limiter
	backend         *backend.Link
	ownCookieSecret [1]cookie.Secret
	counts          counts
	shards          atomic.Uint32
	backendChecks   singleflight.Group
	reverse         reverseKeys

	transfers, updates, lookups semaphore

	closing    context.Context // ends as Close begins
	beginClose context.CancelFunc

	state atomic.Pointer[state]
	// reloading keeps updates from writing zone files while a reload reads them, and guards the rest.
	reloading   sync.RWMutex
	stopTasks   context.CancelFunc
	tasks       sync.WaitGroup
	stopFolding func()
	closed      bool
}

// Start loads the zones, binds the addresses and begins to answer. The caller must call [Server.Close].
func Start(cfg Config) (*Server, error) {
	st, err := newState(cfg, nil)
	if err != nil {
		return nil, err
	}
	connections, _ := openfiles.Fit(listener.DefaultMaxConnections, listener.DefaultMaxConnections) // each may have one to the backend
	s := &Server{
		now: cfg.Now, log: cmp.Or(cfg.Log, zap.NewNop()), listen: cfg.Listen, certificate: cfg.Certificate,
		gate: envelope.New(), limiter: newLimiter(), ownCookieSecret: [1]cookie.Secret{cookie.NewSecret()}, stopTasks: func() {},
		transfers: make(semaphore, maxTransfers), updates: make(semaphore, maxUpdates), lookups: make(semaphore, maxLookups),
	}
	if s.now == nil {
		s.now = time.Now
	}
	s.backend = backend.New(s.log)
	s.listener, err = listener.Listen(listener.Config{
		Addresses: cfg.Listen, Certificate: cfg.Certificate, MaxConnections: connections, Warn: listener.WarnIn(s.log), Drain: s.backend.Close,
	})
	if err != nil {
		return nil, err
	}
	s.client = transport.New(transport.Config{Log: s.log})
	s.closing, s.beginClose = context.WithCancel(context.Background())
	s.state.Store(&state{})
	s.install(st)
	// A resolver that finds no key at the reverse name doesn't look again for a day.
	s.startTasks().Wait()
	s.startFolding()
	s.listener.Start(handler{s})
	return s, nil
}

// Addresses returns where the server listens, with the ports that the system chose in place of zero.
func (s *Server) Addresses() []listener.Address { return s.listener.Addresses() }

// Addr returns the first of the addresses.
func (s *Server) Addr() netip.AddrPort { return s.Addresses()[0].Addr }

// Reload reads the zone files again and puts new settings in force, without losing a query. After an
// error nothing has changed.
func (s *Server) Reload(cfg Config) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closed {
		return nil
	}
	s.stopFolding()
	defer s.startFolding()
	st, err := newState(cfg, s.state.Load().zones)
	if err != nil {
		return err
	}
	if !slices.Equal(cfg.Listen, s.listen) {
		s.log.Warn("the addresses to listen on have changed: that takes a restart")
	}
	s.stopTasks()
	s.tasks.Wait()
	defer s.startTasks() // even after a panic, which leaves the old state in force
	s.foldRetired(st.zones)
	s.install(st)
	return nil
}

// install replaces the state. No background task may be running.
func (s *Server) install(st *state) {
	for name, z := range st.zones {
		z.log = s.log.With(zap.Stringer("zone", name))
		z.inherit(s.state.Load().zones[name])
	}
	s.counts.keepKeys(st.Keys)
	s.gate.SetKeys(st.Keys)
	s.state.Store(st)
}

// startTasks starts the background tasks of the state in force. What it returns waits for the first
// attempt to fetch the reverse keys.
func (s *Server) startTasks() *sync.WaitGroup {
	st := s.state.Load()
	ctx, cancel := context.WithCancel(context.Background())
	s.stopTasks = cancel
	for _, z := range st.zones {
		if z.isSecondary() {
			s.startTask(ctx, func(ctx context.Context) { z.follow(ctx, s.now) })
			s.startTask(ctx, func(ctx context.Context) { z.watchTransfers(ctx, s.now) })
		}
		for _, a := range z.notifiers {
			s.startTask(ctx, func(ctx context.Context) { a.run(ctx, z, s.now) })
		}
	}
	s.startTask(ctx, func(ctx context.Context) { watchSignatures(ctx, st, s.now) })
	if s.certificate != nil {
		s.startTask(ctx, func(ctx context.Context) { s.certificate.Watch(ctx, s.now, s.log) })
	}
	return s.keepReverseKeys(ctx, st)
}

func (s *Server) startTask(ctx context.Context, task func(context.Context)) {
	s.tasks.Go(func() { background.Keep(ctx, s.log, task) })
}

// Close answers the queries under way, stops, and waits for all of the server's goroutines.
func (s *Server) Close() {
	s.beginClose()
	s.listener.Close()
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closed {
		return
	}
	s.closed = true
	s.stopFolding()
	s.stopTasks()
	s.client.Close()
	s.tasks.Wait()
	s.foldRetired(nil)
}

// A semaphore bounds concurrent work, and sheds rather than queues.
type semaphore chan struct{}

func (s semaphore) take() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

// wait is take for a caller that queues. It reports false once ctx has ended.
func (s semaphore) wait(ctx context.Context) bool {
	select {
	case s <- struct{}{}:
		if ctx.Err() == nil {
			return true
		}
		s.release()
	case <-ctx.Done():
	}
	return false
}

func (s semaphore) release() { <-s }

// pause waits for a time, and reports whether to go on.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
