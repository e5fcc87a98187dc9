package infra

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	// Slack allows for the queues of a busy server or host, on top of any measured time.
	Slack = 50 * time.Millisecond

	// A server that has not been timed ranks as if it were quick, so that each gets its turn. A time
	// that is old counts for ever less: the far get their turns again, and after a pause the near still come first.
	untimedSpread = 20 * time.Millisecond
	timingMemory  = 10 * time.Minute

	sampleEvery = time.Millisecond
)

// Timing is a smoothed round trip and its variation (RFC 6298). It is zero until there is a reply.
type Timing struct {
	RTT, Jitter time.Duration
	Longest     time.Duration // of the latest few dozen, slow names included
}

// measure takes in a reply. Of a busy server's ordinary replies, one in each sampleEvery is enough.
func (c *Cache) measure(s *Server, e Event, now time.Time) {
	known := s.read()
	ordinary := !e.Late && known.failures == 0 && e.Took <= known.timing.Longest
	if ordinary && s.inFlight.Load() > 1 && now.Sub(known.heard) < sampleEvery {
		return
	}
	s.change(func(s *serverState) { s.measure(e, now) })
	s.awaitedSince.Store(nil)
	if !e.Late {
		c.measureTypical(e.Took)
	}
}

// measure does not let one slow name make a server seem slow.
func (s *serverState) measure(e Event, now time.Time) {
	t, took := &s.timing, e.Took
	if e.Forwarder {
		took = min(took, 2*t.RTT+Slack) // the rest is most likely its own lookup
	}
	switch overtaken := e.Late && s.heardInTime.After(now.Add(-e.Took)); {
	case t.RTT == 0 || now.Sub(s.heard) > timingMemory:
		*t = Timing{RTT: max(e.Took, 1), Jitter: e.Took / 2}
	case !overtaken:
		t.Jitter += ((t.RTT - took).Abs() - t.Jitter) / 4
		t.RTT += (took - t.RTT) / 8
	}
	t.Longest = max(e.Took, t.Longest-t.Longest/32)
	if !e.Late {
		s.heardInTime = now
	}
	s.heard, s.failures = now, 0
}

func (c *Cache) measureTypical(took time.Duration) {
	typical := cmp.Or(c.TypicalRTT(), took)
	c.typicalRTT.Store(int64(max(typical+(took-typical)/8, 1)))
}

// TypicalRTT returns the smoothed round trip of all servers, which is zero before any has been timed.
func (c *Cache) TypicalRTT() time.Duration { return time.Duration(c.typicalRTT.Load()) }

// An Estimate is what may be expected of a server.
type Estimate struct {
	// Rank is how long a good reply would take. It is blurred at random, which spreads queries over
	// servers of like speed and keeps the choice hard to guess.
	Rank  time.Duration
	Timed bool // the rank comes from its round trips, and is no guess
	// Unknown says that it has never replied, and that it is neither awaited nor failing.
	Unknown bool
	// Hope is its round trip, if its latest failures may be chance, as the first few may. Else it is the rank.
	Hope    time.Duration
	Longest time.Duration // as in [Timing]
}

// Estimate returns what may be expected of a query.
func (c *Cache) Estimate(about Subject, now time.Time) Estimate {
	draw := rand.Uint32()
	if c.Draw != nil {
		draw = c.Draw(about.To.Addr.String())
	}
	upTo := func(most time.Duration) time.Duration {
		return time.Duration(float64(most) * float64(draw) / (1 << 32))
	}
	e := Estimate{Rank: upTo(untimedSpread), Unknown: true}
	penalty, setbacks := c.subjectPenalty(about, now)
	if server, ok := c.servers.Peek(serverID{about.To.Addr, about.To.Protocol}); ok {
		s := server.read()
		t, age := s.timing, now.Sub(s.heard)
		switch blurred := t.RTT + upTo(t.RTT/2+2*time.Millisecond); {
		case t.RTT > 0 && age < timingMemory:
			e = Estimate{Rank: blurred, Timed: true, Hope: t.RTT, Longest: t.Longest}
		case t.RTT > 0:
			e = Estimate{Rank: time.Duration(float64(blurred) * float64(timingMemory) / float64(age))}
		}
		if since := server.awaited(); !e.Timed && since != nil { // its next reply will have taken at least so long
			e.Rank, e.Unknown = e.Rank+now.Sub(*since), false
		}
		if s.failedZone == "" || s.failedZone == about.Zone {
			penalty, setbacks = penalty+penaltyFor(s.failures, now.Sub(s.failed)), max(setbacks, s.failures)
		}
	}
	if !e.Timed {
		penalty += c.familyOf(about.To).penalty(now)
	}
	e.Rank, e.Unknown = e.Rank+penalty, e.Unknown && penalty == 0
	if !e.Timed || setbacks > maxChanceSetbacks {
		e.Hope = e.Rank
	}
	return e
}

// Enter counts one more exchange in flight, unless the server has limit already. If it reports true,
// the caller must call Leave.
func (s *Server) Enter(limit int, now time.Time) bool {
	before := s.inFlight.Load()
	for before < int64(limit) && !s.inFlight.CompareAndSwap(before, before+1) {
		before = s.inFlight.Load()
	}
	if before >= int64(limit) {
		return false
	}
	if before == 0 || s.awaitedSince.Load() == nil {
		s.awaitedSince.Store(new(now))
	}
	return true
}

// Leave undoes [Server.Enter].
func (s *Server) Leave() { s.inFlight.Add(-1) }

// awaited returns since when queries have been in flight with no reply to any, or nil.
func (s *Server) awaited() *time.Time {
	if s.inFlight.Load() == 0 {
		return nil
	}
	return s.awaitedSince.Load()
}

// Overdue reports whether a server has answered none of the queries in flight, though it should have.
func (c *Cache) Overdue(to transport.Endpoint, now time.Time) bool {
	s := c.Server(to)
	since, usual := s.awaited(), cmp.Or(s.read().timing.RTT, c.TypicalRTT())
	return since != nil && now.Sub(*since) > 2*(usual+Slack)
}
