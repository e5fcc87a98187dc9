// Package server is a client's way in to the resolver: the access list, envelopes, EDNS, local
// policy, the limits on work in flight, and the making of replies. Sockets are the listener's.
//
// A query is answered in the first of three ways that works. A packed reply is copied and patched.
// Otherwise one is made from policy or the cache. Both happen on the goroutine that read the query.
// Only what needs the network or a hook goes to a worker. Start at [Server.Quick]; call.run lists the steps.
package server

import (
	"cmp"
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/serve/dnstap"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/replycache"
	"github.com/sottodns/sotto/internal/serve/top"
	"github.com/sottodns/sotto/internal/zone/tsig"
	"github.com/sottodns/sotto/resolver"
)

// Settings is all that a reload may change.
type Settings struct {
	Access    *access.List
	Resolver  *resolver.Resolver
	Replies   *replycache.Replies // call its Forget after flushing the resolver or changing a rule in place
	Covert    dnswire.Covert
	Forwarded []dnswire.Name // the zones other than the root that have servers of their own

	View                             // for the clients that none of Views takes
	Views       []View               // the first that matches wins
	Tokens      map[access.Token]int // each picks one of Views, ahead of any other match
	Devices     *devices.Directory   // needed if a view has MACs
	PolicyZones *rpz.Zones           // those of all views, for NOTIFY
	TSIGKeys    map[dnswire.Name]*tsig.Key
	Designation *ddr.Designation // nil: none
	Hooks       []Hook

	Relay               bool   // pass on the envelopes for which there is no key here
	InFlight, PerClient int    // the limits on queries that wait for the network
	DropStrangers       bool   // give no reply to a client that Access does not allow
	UDPSize             uint16 // the largest reply by UDP; zero: [dnswire.UDPSize]
	LogQueries          bool
	Rotate              bool // vary the order of a name's addresses from reply to reply

	HealthName dnswire.Name // zero: none
	Healthy    func() bool  // needed if there is such a name

	RateLimit     RateLimit
	ClientSubnet  ClientSubnet
	CookieSecrets []cookie.Secret // the first makes cookies; none: one that lasts as long as the server
	Identity      []byte          // for NSID and id.server; empty: none
	Tap           *dnstap.Tap     // nil: none
	History       *history.Store  // nil: none

	Listeners []netip.AddrPort // those whose replies are counted apart, in the form of [listener.Request.Listener]

	// The server sets these.
	listeners []netip.AddrPort // the zero address, which stands for any other, and then Listeners
	viewless  tallyIndex       // for the queries that get no view
}

func (s *Settings) udpSize() uint16 { return cmp.Or(s.UDPSize, dnswire.UDPSize) }

// A Server is a [listener.Handler].
type Server struct {
	settings atomic.Pointer[Settings]
	gate     *envelope.Gate
	now      func() time.Time
	log      *zap.Logger
	logged   loggedClients

	ownCookieSecret [1]cookie.Secret
	inFlight        ratelimit.Pool[netip.Prefix]
	counts          counts
	failures        failures
	outage          outage

	querySampler, failureSampler *top.Sampler
	failureCount                 atomic.Uint64 // numbers the failures for their sampler
}

// New returns a server that opens envelopes with the gate's keys.
func New(settings *Settings, gate *envelope.Gate, now func() time.Time, log *zap.Logger) *Server {
	s := &Server{gate: gate, now: now, log: log, ownCookieSecret: [1]cookie.Secret{cookie.NewSecret()}}
	s.querySampler, s.failureSampler = top.New(querySamples), top.New(failureSamples)
	s.counts.tallies.byKey = map[tallyKey]*tally{}
	s.counts.tallies.adopt(settings)
	s.settings.Store(settings)
	return s
}

// Reconfigure puts new settings in force.
func (s *Server) Reconfigure(settings *Settings) {
	s.counts.tallies.adopt(settings)
	s.settings.Store(settings)
	settings.Replies.Forget()
}

// Settings returns those in force, which must not be changed.
func (s *Server) Settings() *Settings { return s.settings.Load() }

// Quick answers what needs no waiting. What does is left to [Server.Serve], or shed at once if too
// much is waiting already.
func (s *Server) Quick(req *listener.Request, buf []byte) (reply []byte, later bool) {
	c := call{server: s, settings: s.settings.Load(), time: s.now(), req: req, query: &req.Query}
	reply, later = c.run(buf)
	switch {
	case !later:
		return reply, false
	case req.Backlog == listener.Overloaded:
		return c.shed(buf, errOverloaded), false
	case !s.inFlight.Enter(access.Client(req.Client.Addr()), c.settings.PerClient, c.settings.InFlight):
		return c.shed(buf, errBusy), false
	}
	req.Postponed = postpone(&c)
	return nil, true
}

// Serve takes up a call where Quick left it.
func (s *Server) Serve(ctx context.Context, req *listener.Request, send func([]byte) error) {
	start := time.Now()
	p := req.Postponed.(*postponedCall)
	defer p.release()
	if reply := p.resume(ctx, req); reply != nil {
		_ = send(reply) // a client that has gone is no one's concern
	}
	s.counts.shard(req).waits.Observe(time.Since(start))
}
