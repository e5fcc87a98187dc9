package resolver

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// Config is the settings of a [Resolver]. The zero value resolves from the Internet's root servers,
// validates from its trust anchors, minimises its queries and seals them where it can.
type Config struct {
	RootHints     []cache.NameServer // none: the built-in ones; see [ReadRootHints]
	Routes        []Route            // zones that go to servers of their own
	Fallback      []Forwarder        // asked instead of the root while it cannot be reached
	Port          uint16             // of name servers; zero: 53
	UDPSize       uint16             // the largest reply to ask servers for, from 512 to 4096; zero: [dnswire.UDPSize]
	QueryLoopback bool               // a delegation may lead to a loopback address
	DoNotQuery    []netip.Prefix     // no delegation may lead to these; hints, routes and the fallback may
	NoCookies     []dnswire.Name     // zones whose names are asked for without a cookie (RFC 7873)

	Anchors   *trustanchors.Store  // nil: the built-in ones
	Validator *validator.Validator // nil: the default one

	Cache          *cache.Cache  // nil: a new one
	MinTTL         time.Duration // TTLs are raised to this
	MaxTTL         time.Duration // and lowered to this; zero: a day
	MaxNegativeTTL time.Duration // likewise for denials; zero: an hour
	ServeStale     time.Duration // for how long an expired answer may stand in for a failure (RFC 8767)
	Prefetch       bool          // refresh answers in use before they expire

	Shared SharedCache // asked before any server; nil: none
	// LocalRoot replies as a root server would to a query with DO set, or returns nil to have them asked
	// (RFC 8806). Its replies are scrubbed and validated like theirs.
	LocalRoot func(dnswire.Question) *dnswire.Message

	Privacy      Privacy
	ClientSubnet ClientSubnet
	Limits       Limits

	// Observe, if set, hears of each exchange with a server, on many goroutines. It must not block.
	Observe func(Exchange)

	// LogOnly hands out Bogus data in place of a failure, with that Status and the reason as its Note.
	// The resolver itself believes such data no more than before.
	LogOnly bool
	// ErrorReports tells a zone's agent of the failures that its servers ask to hear of (RFC 9567).
	ErrorReports bool

	NoIPv4, NoIPv6   bool
	NoValidation     bool
	NoMinimisation   bool // RFC 9156
	NoAggressiveNSEC bool // RFC 8198
	NoSpecialUse     bool // RFC 6761 and its kin

	// Dial opens a connected "udp" or "tcp" socket; nil is the system's network.
	Dial    func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error)
	RootCAs *x509.CertPool   // for forwarders' certificates; nil: the system's
	Now     func() time.Time // for TTLs and signatures; nil: [time.Now]
	Log     *zap.Logger      // nil: none
	Logger  *slog.Logger     // gets the same lines as Log; nil: none

	// Tape is how sotto's own commands record and replay a lookup. Other programs leave it nil.
	Tape upstream.Tape
}

// A Route sends a zone, and all below it, to fixed servers.
type Route struct {
	Zone     dnswire.Name
	To       []Forwarder
	Stub     bool     // the servers are the zone's authorities, not resolvers
	Insecure bool     // don't validate the zone, as under a negative trust anchor
	NSKs     [][]byte // the RDATA of the servers' keys, taken on trust

	// Fallback has a name resolved as if there were no route, when the servers fail or give no answer in time.
	// That may be in clear text. It excludes NSKs, and never applies to a special-use name or under the Strict policy.
	Fallback bool
}

// A Policy says when a query may go unsealed.
type Policy uint8

// The policies.
const (
	Opportunistic Policy = iota // only to a server with no key, once those with one have failed
	Strict                      // only to find keys
	Off                         // always: no key is looked for
)

// Privacy is how queries are protected on their way upstream.
type Privacy struct {
	Policy  Policy
	Require []dnswire.Name // zones under the Strict policy
	Exempt  []dnswire.Name // zones under the Off policy
	Method  dnsenc.Method  // zero: method 1

	KeyWait           time.Duration // how long a first query waits for the key at a server's reverse name
	NoReverseKeys     bool          // don't look there at all
	NoTransportProbes bool          // don't try TLS and QUIC at servers with no key (RFC 9539)
}

// Limits bound the work that clients and zones can cause. A zero field takes its default.
type Limits struct {
	// For one request. The priming, probes and prefetches that it sets off share as much again.
	UpstreamQueries int           // 128
	Aliases         int           // 16 CNAME and DNAME links
	Depth           int           // 8 nested lookups of servers' addresses
	GluelessNames   int           // 10 servers' names looked up at one cut
	Time            time.Duration // 10 s

	// Exchanges in flight, across requests:
	PerZone, PerServer int // 512 each, and a quarter more for names that have had an answer before

	InFlight int // 4096 callers that wait, of which each zone and server gets a fair share
	NewNames int // queries a second to one zone for names that have had no answer; no limit
}
