// Package infra is the infrastructure cache: all that exchanges have shown of name servers. It sends
// nothing, and reads no clock.
//
// A fact is held against no more than it shows. Load balancers ignore some types of question, a server
// may be lame for one zone alone, and anyone can point glue, or publish a key, for another's address.
//
//	fact             learnt from                                     held against
//	round trip       a reply, unless others overtook it              the address
//	address failure  no reply to a query, unless sealed or a probe   the address, for that zone; once a second
//	                                                                 zone has failed too, for all. It ranks later
//	family failure   the same, at an address never heard; no route   the family's untimed addresses; they rank later
//	silence          timeouts of any query but a probe               the Subject; it ranks later, and is held back
//	lameness         a reply that was a fault, hearsay or Bogus      the Subject; it ranks later
//	setbacks         silence or lameness, whatever came between      the Subject; past three, it is a poor standby
//	EDNS level       an answer that came only with less of EDNS;     the address, for ten minutes
//	                 twice, if the failure could have been chance
//	cookie           each reply to a query with ours                 the address, from one of our sources
//	encryption       a handshake at port 853; failures there for     the address, for one day or three
//	                 two zones in a row, which port 53 answers
//	port 53 only     a failure at port 853, and a good reply at 53   the address, for that zone, for an hour
//	Habit            a zone's servers, taken together                the zone, for ten minutes
//
// Keys are DNS data, and live in the cache with their TTLs. Start at [Cache.Learn] and [Cache.Estimate].
package infra

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// The sizes of the tables.
const (
	maxServers  = 1 << 15
	maxSubjects = 1 << 14
)

// A Subject is the narrowest thing that a failure is held against: one type of question, about one
// zone, under one key, at one address.
type Subject struct {
	To   transport.Endpoint
	Zone dnswire.Name // at a forwarder, the domain that is asked for
	Type uint16
	Key  *dnsenc.NSK // nil unless the query is sealed
}

// A Cache is safe for concurrent use.
type Cache struct {
	// Draw, if set before the first estimate, stands in for the random number that is drawn for a server.
	Draw func(server string) uint32

	servers    *sharded.LRU[serverID, *Server]
	failures   *sharded.LRU[subjectID, *failureRun]
	habits     *sharded.LRU[habitID, time.Time]   // until when each holds
	port53Only *sharded.LRU[subjectID, time.Time] // until when each holds
	families   [2]family
	_          [64]byte     // every core writes typicalRTT, which must not slow the reading of its neighbours
	typicalRTT atomic.Int64 // over all servers
}

// New returns an empty cache.
func New() *Cache {
	return &Cache{
		servers:    sharded.NewLRU[serverID, *Server](maxServers),
		failures:   sharded.NewLRU[subjectID, *failureRun](maxSubjects),
		habits:     sharded.NewLRU[habitID, time.Time](maxSubjects),
		port53Only: sharded.NewLRU[subjectID, time.Time](maxSubjects),
	}
}

// Reset forgets all that may belong to the network that the host was on. That a server offers an
// encrypted transport does not, and to forget it would put the next queries in clear text.
func (c *Cache) Reset() {
	for _, old := range c.servers.Values() {
		if encryption := old.read().encryption; encryption.value.Encrypted() {
			c.servers.Add(old.id, newServer(old.id, serverState{encryption: encryption}))
		} else {
			c.servers.Remove(old.id)
		}
	}
	c.habits.Purge()
	c.port53Only.Purge()
	c.failures.Purge()
	c.typicalRTT.Store(0)
	for i := range c.families {
		c.families[i].failures.Store(0)
	}
}

type serverID struct {
	addr     netip.AddrPort
	protocol transport.Protocol
}

// A Server is what is known of one address, whichever zone it is asked about.
type Server struct {
	id   serverID
	Sent Counters

	inFlight     atomic.Int64
	awaitedSince atomic.Pointer[time.Time] // since when queries have been in flight, with no reply to any

	changing sync.Mutex // held to replace state
	state    atomic.Pointer[serverState]
}

// A serverState never changes, so that the cores can read it without a lock.
type serverState struct {
	timing       Timing
	heard        time.Time    // the latest reply
	heardInTime  time.Time    // the latest that came before its timeout
	failures     int          // in a row
	failed       time.Time    // the latest of them
	failedZone   dnswire.Name // that they were all for; zero if they were for several
	edns         expiring[EDNSLevel]
	ednsSuspect  bool // a query has been answered only with less of EDNS, which may have been chance
	cookie       Cookie
	lacksCookies expiring[bool]
	encryption   expiring[transport.Protocol]
	failedAt853  dnswire.Name // the zone of the last query there, if that failed
}

func newServer(id serverID, state serverState) *Server {
	s := &Server{id: id}
	s.state.Store(&state)
	return s
}

func (s *Server) read() *serverState { return s.state.Load() }

// change replaces the state with an edited copy.
func (s *Server) change(edit func(*serverState)) {
	s.changing.Lock()
	defer s.changing.Unlock()
	next := *s.read()
	edit(&next)
	s.state.Store(&next)
}

// An expiring fact gives way to the zero value at its time.
type expiring[T any] struct {
	value T
	until time.Time
}

func (e expiring[T]) at(now time.Time) (value T, known bool) {
	if now.After(e.until) {
		return value, false
	}
	return e.value, true
}

// Server returns the entry for an address, which it makes if there is none.
func (c *Cache) Server(to transport.Endpoint) *Server {
	id := serverID{to.Addr, to.Protocol}
	if s, ok := c.servers.Get(id); ok {
		return s
	}
	return c.servers.PeekOrNew(id, func() *Server { return newServer(id, serverState{}) })
}

// Servers lists the addresses that have been asked lately.
func (c *Cache) Servers() []*Server { return c.servers.Values() }

// Facts is what is known of a [Server] at one moment.
type Facts struct {
	Addr     netip.AddrPort
	Protocol transport.Protocol
	Timing
	TypicalRTT time.Duration // of all servers; zero before any has been timed
	Heard      time.Time     // the latest reply
	Failures   int           // in a row

	EDNS         EDNSLevel
	Cookie       Cookie // zero unless the server has given one
	LacksCookies bool   // it has lately ignored ours

	Encryption      transport.Protocol // at port 853: TLS, QUIC, or UDP for neither
	EncryptionKnown bool
}

// Facts returns what is known of a server.
func (c *Cache) Facts(server *Server, now time.Time) Facts {
	s := server.read()
	f := Facts{
		Addr: server.id.addr, Protocol: server.id.protocol, Timing: s.timing, TypicalRTT: c.TypicalRTT(),
		Heard: s.heard, Failures: s.failures, Cookie: s.cookie,
	}
	f.LacksCookies, _ = s.lacksCookies.at(now)
	f.EDNS, _ = s.edns.at(now)
	f.Encryption, f.EncryptionKnown = s.encryption.at(now)
	return f
}

// Counters counts the queries sent.
type Counters struct {
	Sealed   atomic.Uint64
	Unsealed [transport.QUIC + 1]atomic.Uint64 // by protocol
}

// Count adds one query.
func (c *Counters) Count(over transport.Protocol, sealed bool) {
	if sealed {
		c.Sealed.Add(1)
	} else {
		c.Unsealed[over].Add(1)
	}
}
