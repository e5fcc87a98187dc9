// Package upstream makes one exchange with one server, and tells package infra what that showed.
//
// It sees to EDNS and cookies, truncation, sealing, opportunistic encryption and timeouts. Which
// server to ask, whether a query may go unsealed and what a reply means are the resolver's business.
// Start at [Client.Exchange].
package upstream

import (
	"cmp"
	"crypto/x509"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// A Query is one question for one server.
type Query struct {
	dnswire.Question
	Zone      dnswire.Name // the zone that the server is asked as an authority or forwarder for
	Domain    dnswire.Name // what a failure is held against, if that is less than Zone
	To        transport.Endpoint
	Recursive bool // the server is a forwarder
	Checked   bool // and is left to validate, as a stub leaves it

	Subnet netip.Prefix // the client's (RFC 7871), which is given up if the server rejects it; zero: none

	Key    *dnsenc.NSK // if set, the query is sealed to this key, or not sent
	Method dnsenc.Method
	// Upgrade lets an unsealed query look for and use TLS or QUIC (RFC 9539).
	Upgrade bool
	// Probe marks a query that many sound servers ignore. Its failure is not held against the server.
	Probe bool

	EDNS      infra.EDNSLevel // the most of EDNS to use, after an error that more may have caused
	UDPSize   uint16          // zero: [dnswire.UDPSize]
	NoCookie  bool
	OverTCP   bool // in place of UDP
	Impatient bool // it is overdue as soon as a datagram must be ignored
	Standby   bool // another server's reply to this question is awaited

	Retry        int           // how often this server has let the question go unanswered
	OthersSilent bool          // several queries for this question have met silence, at any of the servers
	AtLeast      time.Duration // the least time to wait
	Listen       time.Duration // for how long in all a late reply is of use
	Deadline     time.Time     // the latest time to wait until
	PerServer    int           // the limit on exchanges in flight with the server
}

func (q *Query) udpSize() uint16 { return cmp.Or(q.UDPSize, dnswire.UDPSize) }

// Subject returns what the query's failure may be held against.
func (q *Query) Subject() infra.Subject {
	return infra.Subject{To: q.To, Zone: cmp.Or(q.Domain, q.Zone), Type: q.Type, Key: q.Key}
}

// A Reply is a server's response, not yet scrubbed, and how it came.
type Reply struct {
	*dnswire.Message
	Via       transport.Protocol
	ForSubnet bool // the query's subnet was sent
	Took      time.Duration
}

// A Client talks to name servers. It is safe for concurrent use.
type Client struct {
	// Infra is what its exchanges have shown of servers.
	Infra *infra.Cache

	tape           Tape // nil: none
	transport      *transport.Client
	encapsulations *sharded.LRU[encapsulationID, encapsulation]
	log            *zap.Logger

	sent                 sharded.Set[infra.Counters]
	timeouts, mismatched atomic.Uint64

	probes     sync.WaitGroup
	probeSlots chan struct{}
	probeRate  *rate.Limiter
}

// New returns a client that reaches the network through dial and trusts the certificate authorities
// in roots. Either may be nil, for the system's. log, if not nil, hears of panics in the background.
func New(dial transport.Dial, roots *x509.CertPool, log *zap.Logger) *Client {
	return &Client{
		transport:      transport.New(transport.Config{Dial: dial, RootCAs: roots, Log: log}),
		log:            log,
		Infra:          infra.New(),
		encapsulations: sharded.NewLRU[encapsulationID, encapsulation](maxEncapsulations),
		sent:           sharded.NewSet[infra.Counters](),
		probeSlots:     make(chan struct{}, probesAtOnce),
		probeRate:      rate.NewLimiter(probesPerSecond, probesAtOnce),
	}
}

// Reset forgets all that belonged to the network on which the host was: timings, failures,
// connections, and the cookies and encapsulations by which a server could follow it.
func (c *Client) Reset() {
	c.Infra.Reset()
	c.encapsulations.Purge()
	c.transport.Reset()
}

// Close ends the exchanges in flight and waits for the client's goroutines.
func (c *Client) Close() {
	c.transport.Close()
	c.probes.Wait()
}
