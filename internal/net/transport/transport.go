// Package transport carries a DNS message to a server and brings back the
// reply, over UDP, TCP, TLS, HTTPS or QUIC. It changes nothing in a message but
// the TTLs that HTTP says have aged, and knows nothing of resolution: the caller chooses the server, judges the reply
// and decides whether to ask again. Start at [Client.Exchange].
package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

// A Protocol is a way to carry DNS messages.
type Protocol uint8

// The protocols.
const (
	UDP   Protocol = iota
	TCP            // RFC 7766
	TLS            // RFC 7858
	HTTPS          // RFC 8484
	QUIC           // RFC 9250
)

// String returns the protocol's name in lower case.
func (p Protocol) String() string {
	if p > QUIC {
		return fmt.Sprintf("protocol %d", uint8(p))
	}
	return [...]string{"udp", "tcp", "tls", "https", "quic"}[p]
}

// Encrypted reports whether the protocol hides its messages from the path.
func (p Protocol) Encrypted() bool { return p >= TLS }

// Dial opens a connected socket; network is "udp" or "tcp". It is the seam at
// which a test swaps the network.
type Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error)

// An Endpoint is a server and the way to reach it.
type Endpoint struct {
	Protocol   Protocol
	Addr       netip.AddrPort
	ServerName string // the name in the certificate; if empty, the address must be there
	Path       string // for HTTPS; if empty, /dns-query
	Unverified bool   // take any certificate (RFC 9539)
	Source     uint32 // which of several [Sources] to send from, by any number; zero: any
}

func (e Endpoint) unmapped() Endpoint {
	e.Addr = netip.AddrPortFrom(e.Addr.Addr().Unmap(), e.Addr.Port())
	return e
}

// Address spells a server's address, and leaves the usual port unsaid.
func Address(addr netip.AddrPort) string {
	if addr.Port() == 53 {
		return addr.Addr().String()
	}
	return addr.String()
}

// Config is what a [Client] needs. The zero value is ready for use.
type Config struct {
	Dial    Dial           // nil for the system's network
	RootCAs *x509.CertPool // nil for the system's roots
	Log     *zap.Logger    // hears of panics on the connections' goroutines; nil for none
}

var (
	// ErrNoRoute means that the query never left this host, which says nothing
	// about the server's health.
	ErrNoRoute = errors.New("cannot send from this host")

	// ErrRejected means that the caller refused the one reply that a
	// connection gives to a query.
	ErrRejected = errors.New("the reply does not answer the query")
)

// A Client exchanges messages with servers. It is safe for concurrent use.
type Client struct {
	dial    Dial
	roots   *x509.CertPool
	log     *zap.Logger
	tickets tls.ClientSessionCache
	sockets *socketPool // nil where each UDP exchange has to dial
	pool    *sessionPool

	ctx  context.Context // ends at Close
	stop context.CancelFunc
}

// New returns a client that has no connection yet.
func New(cfg Config) *Client {
	c := &Client{dial: cfg.Dial, roots: cfg.RootCAs, log: cfg.Log, tickets: tls.NewLRUClientSessionCache(maxSessions)}
	if c.dial == nil {
		c.dial, c.sockets = dialSystem, newSocketPool()
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.pool = newSessionPool(c.ctx, c.open, c.log)
	return c
}

// Exchange sends query and returns the first reply that accept takes, whose
// bytes are the caller's. Over UDP a refused reply is skipped, since anyone may
// have sent it; elsewhere it ends the exchange with [ErrRejected]. The timeout
// covers everything, handshakes too, and gives [os.ErrDeadlineExceeded].
//
// For QUIC the query's ID must be zero (RFC 9250 §4.2.1).
func (c *Client) Exchange(to Endpoint, query []byte, timeout time.Duration, accept func(reply []byte) bool) ([]byte, error) {
	return c.ExchangeWith(to, query, Wait{Timeout: timeout}, accept)
}

// ExchangeWith is [Client.Exchange] for a caller that may listen on past the timeout.
func (c *Client) ExchangeWith(to Endpoint, query []byte, wait Wait, accept func(reply []byte) bool) ([]byte, error) {
	if to.Protocol == UDP {
		d, err := c.NewDatagram(to, query)
		if err != nil {
			return nil, err
		}
		defer d.Close()
		return wait.For(d, time.Now(), accept)
	}
	to = to.unmapped()
	if err := c.check(to, query); err != nil {
		return nil, err
	}
	reply, err := c.pool.exchange(to, query, wait)
	if err == nil && !accept(reply) {
		return nil, ErrRejected
	}
	return reply, err
}

// check says why a query cannot be sent, if it cannot.
func (c *Client) check(to Endpoint, query []byte) error {
	switch {
	case len(query) < dnswire.HeaderLen || len(query) > math.MaxUint16:
		return fmt.Errorf("%d bytes cannot be a DNS message", len(query))
	case c.ctx.Err() != nil:
		return noRoute(net.ErrClosed)
	case !to.Addr.IsValid():
		return fmt.Errorf("%w: the server has no address", ErrNoRoute)
	}
	return nil
}

// StandIn runs f in the place of an exchange. Its context ends when that would have, and f's error is
// then the one that it would have had.
func (c *Client) StandIn(wait Wait, f func(context.Context) error) error {
	ctx, cancel := wait.context(c.ctx)
	defer cancel()
	return normaliseError(ctx, f(ctx))
}

// Connect completes a handshake with the server, unless a connection is open
// already, and keeps the connection for later exchanges.
func (c *Client) Connect(to Endpoint, timeout time.Duration) error {
	if to.Protocol == UDP {
		return nil
	}
	_, err := c.pool.exchange(to.unmapped(), nil, Wait{Timeout: timeout})
	return err
}

// Reset drops all connections, as is wise when the host has changed networks.
// Exchanges in flight on them try once more, on new ones.
func (c *Client) Reset() { c.pool.reset() }

// Close ends the exchanges in flight with [net.ErrClosed], as it does all later
// ones, and waits for the connections' goroutines. Each [Datagram] must still be closed.
func (c *Client) Close() {
	c.stop()
	if c.sockets != nil {
		c.sockets.close()
	}
	c.pool.wait()
}
