package infra

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

// Each failure in a row, up to maxPenalties, ranks a server later and for longer.
const (
	penalty       = 500 * time.Millisecond
	penaltyMemory = 15 * time.Second
	maxPenalties  = 4
)

// So many setbacks, with no long pause between them, may be chance.
const maxChanceSetbacks, setbackMemory = 3, 10 * time.Minute

// A subject is held back once it has met so many queries with silence, and answered none, for longer
// than a reply can be late. Under a flood that takes less long. From then on one query in each
// holdStep goes through, to notice its return.
const (
	holdAfterSilences, holdAfter    = 12, 4 * time.Second
	floodOfSilences, holdAfterFlood = 200, 2 * time.Second
	holdStep                        = time.Second
)

func penaltyFor(failures int, sinceLast time.Duration) time.Duration {
	n := time.Duration(min(failures, maxPenalties))
	if sinceLast > n*penaltyMemory {
		return 0
	}
	return n * penalty
}

// fail counts a failure of the address.
func (s *serverState) fail(zone dnswire.Name, now time.Time) {
	if s.failures > 0 && zone != s.failedZone || s.timing.RTT == 0 {
		zone = ""
	}
	s.failedZone = zone
	s.failures, s.failed = s.failures+1, now
}

// A family is IPv4 or IPv6 as a whole. Where one of them doesn't work, the failure of one address
// warns of all the others.
type family struct {
	failures atomic.Int32 // since any of its addresses answered
	failed   atomic.Int64 // the latest of them, in Unix nanoseconds
}

func (c *Cache) familyOf(to transport.Endpoint) *family {
	if to.Addr.Addr().Is4() {
		return &c.families[0]
	}
	return &c.families[1]
}

func (f *family) fail(now time.Time) {
	f.failures.Add(1)
	f.failed.Store(now.UnixNano())
}

func (f *family) recover() {
	if f.failures.Load() != 0 { // a write with every reply would have the cores contend
		f.failures.Store(0)
	}
}

func (f *family) penalty(now time.Time) time.Duration {
	return penaltyFor(int(f.failures.Load()), now.Sub(time.Unix(0, f.failed.Load()))) / 2
}

type subjectID struct {
	addr   netip.AddrPort
	zone   dnswire.Name
	key    uint64 // zero, or one more than the key's identifier
	rrtype uint16
}

func (s Subject) id() subjectID {
	id := subjectID{addr: s.To.Addr, zone: s.Zone, rrtype: s.Type}
	if s.Key != nil {
		id.key = 1 + uint64(s.Key.ID)
	}
	return id
}

// A failureRun is the failures of one [Subject].
type failureRun struct {
	mu                 sync.Mutex // guards all below
	failures, silences int        // since its last reply
	setbacks           int        // failures, whatever replies came between; but not a forwarder's bad replies
	firstSilence       time.Time
	last               time.Time
	nextTrial          time.Time // while it is held back
}

func (c *Cache) failuresOf(about Subject) *failureRun {
	return c.failures.PeekOrNew(about.id(), func() *failureRun { return new(failureRun) })
}

func (r *failureRun) add(e Event, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now.Sub(r.last) > setbackMemory {
		r.setbacks = 0
	}
	r.last = now
	if e.Outcome == Unusable {
		r.failures += maxPenalties
	} else {
		r.failures++
	}
	if e.Outcome != Unusable || !e.Forwarder { // a forwarder's bad reply is most often about one name
		r.setbacks++
	}
	if e.Outcome != Silence {
		return
	}
	if r.silences == 0 {
		r.firstSilence = now
	}
	r.silences++
}

func (c *Cache) forgive(about Subject) {
	run, ok := c.failures.Peek(about.id())
	if !ok {
		return
	}
	run.mu.Lock()
	defer run.mu.Unlock()
	run.failures, run.silences, run.nextTrial = 0, 0, time.Time{}
}

func (c *Cache) subjectPenalty(about Subject, now time.Time) (penalty time.Duration, setbacks int) {
	run, ok := c.failures.Peek(about.id())
	if !ok {
		return 0, 0
	}
	run.mu.Lock()
	defer run.mu.Unlock()
	return penaltyFor(run.failures, now.Sub(run.last)), run.setbacks
}

// Failing reports whether a subject has failed lately.
func (c *Cache) Failing(about Subject, now time.Time) bool {
	penalty, _ := c.subjectPenalty(about, now)
	return penalty > 0
}

// Admit reports whether a query may be sent now, which it may unless its subject is held back.
func (c *Cache) Admit(about Subject, now time.Time) bool {
	run, ok := c.failures.Peek(about.id())
	if !ok {
		return true
	}
	run.mu.Lock()
	defer run.mu.Unlock()
	lasted := run.last.Sub(run.firstSilence)
	held := run.silences >= holdAfterSilences && lasted >= holdAfter || run.silences >= floodOfSilences && lasted >= holdAfterFlood
	if !held || now.Sub(run.last) > penaltyMemory {
		return true
	}
	if now.Before(run.nextTrial) {
		return false
	}
	run.nextTrial = now.Add(holdStep)
	return true
}
