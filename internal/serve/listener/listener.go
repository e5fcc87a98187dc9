// Package listener owns a server's sockets. It reads requests over UDP, TCP,
// TLS, HTTPS and QUIC, hands them to a [Handler], and sends back what that
// gives. It bounds what clients can hold: connections, pending queries, unread
// replies and time. Who may ask, and what the answer is, is the handler's
// business. Start at [Listen], or at [Set] for listeners that change.
package listener

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/net/transport"
)

// IdleTimeout is how long a connection stays open with no query pending.
const IdleTimeout = 30 * time.Second

// DrainTimeout is how long [Listener.Close] lets pending queries run on.
const DrainTimeout = 3 * time.Second

// DefaultMaxConnections applies when [Config.MaxConnections] is zero.
const DefaultMaxConnections = 1000

const (
	maxPending = 128             // queries being served for one connection
	clientWait = 5 * time.Second // for a client to finish a handshake, or to take what is written
)

// The bytes that may wait for slow clients, as unread replies and unfinished
// queries, are the more of minHeld in all and heldPerConnection for each.
const (
	minHeld           = 64 << 20
	heldPerConnection = 32 << 10
	streamCost        = 16 << 10 // counted for a stream of HTTP or QUIC, which has a goroutine
)

// A Request is one message from a client. It and its bytes are the handler's
// only until the method that was given them returns.
type Request struct {
	Wire        []byte         // at least a header long
	Client      netip.AddrPort // without a zone, and never IPv4-mapped
	Listener    netip.AddrPort // in the same form as Client; as it was bound, so perhaps unspecified
	Destination netip.Addr     // the address of this host that the client asked
	Protocol    transport.Protocol
	Backlog     Backlog  // for Quick alone
	Proxied     bool     // Client is a proxy's word
	Session     *Session // nil but for TCP and TLS

	// Tokens is what could be one in the path of the URL, and then in the TLS
	// server name. The slice never changes.
	Tokens []access.Token

	// Unwelcome is set by a Quick that gives no reply because of who the client is.
	// A stream then ends, and HTTP gives the status 403.
	Unwelcome bool

	// Postponed is what Quick has worked out, for Serve to go on with. It must
	// not refer to this Request or its bytes, which the reader uses again.
	Postponed any
	// Query is the handler's scratch space, reused from request to request.
	// What Quick leaves in it does not reach Serve.
	Query dnswire.Query
	// Shard is for the handler to set. It lasts as long as the goroutine that
	// reads or serves, so a handler can give each of those its own counters.
	Shard uint32
	// Place is the handler's too, and lasts as long: where it last found Listener in a list of its own.
	Place int

	wayBack func() Return
}

// A Handler answers requests, from many goroutines at once.
type Handler interface {
	// Quick runs on the reading goroutine and never blocks. It appends a reply
	// to buf, which is empty, or returns no reply, for silence, or returns
	// later, after which Serve is called exactly once with a copy of req.
	Quick(req *Request, buf []byte) (reply []byte, later bool)

	// Serve runs on a worker. It may send several messages, as a transfer does,
	// or none. send keeps no reference to its argument, and must not be used
	// concurrently or after Serve returns. ctx ends when Close will wait no
	// longer.
	Serve(ctx context.Context, req *Request, send func([]byte) error)
}

// Config says where to listen.
type Config struct {
	Addresses      []Address
	Freebind       bool         // the host need not have the addresses yet
	Certificate    *Certificate // for TLS, HTTPS and QUIC
	MaxConnections int          // of all kinds together
	Proxies        *access.List // peers that begin with a PROXY header, on UDP, TCP and TLS; nil: none
	HTTPProxies    *access.List // peers that may send X-Forwarded-For over plain HTTP, as Proxies may too; nil: none

	// Welcome, if set, tells whom the handler serves. Others may connect, to be
	// refused, but their connections displace no one's and are the first to go.
	Welcome func(client netip.Addr) bool
	// WelcomeToken, if set, tells the same of a request that has Tokens, and
	// perhaps no Wire. Until it has sent a valid one, a client goes by Welcome.
	WelcomeToken func(req *Request) bool

	// Warn, if set, hears of trouble that the listener outlives: an optional
	// address that is skipped, a failure to accept, a [*Panic]. Clients can
	// cause some of these, so a log should sample them.
	Warn func(error)
	// Drain, if set, is called at Close when no more requests will come, and must end the use of every [Return].
	Drain func()

	idle, wait, drain time.Duration // zero for IdleTimeout, clientWait and DrainTimeout
	held, handshakes  int           // zero for the limit on bytes held, and maxHandshakes
	portable          bool          // read UDP as on other systems than Linux
}

func (cfg Config) withDefaults() Config {
	cfg.MaxConnections = cmp.Or(cfg.MaxConnections, DefaultMaxConnections)
	cfg.idle, cfg.wait, cfg.drain = cmp.Or(cfg.idle, IdleTimeout), cmp.Or(cfg.wait, clientWait), cmp.Or(cfg.drain, DrainTimeout)
	cfg.held, cfg.handshakes = cmp.Or(cfg.held, max(minHeld, heldPerConnection*cfg.MaxConnections)), cmp.Or(cfg.handshakes, maxHandshakes)
	if cfg.Warn == nil {
		cfg.Warn = func(error) {}
	}
	return cfg
}

// A Listener serves some bound sockets.
type Listener struct {
	cfg         Config
	arrangement atomic.Pointer[arrangement]
	handler     Handler
	pool        *sockets.Pool
	held        []*sockets.Socket // of the pool
	usesQUIC    bool
	loops       []func()    // each serves a socket, and returns soon after accepting ends
	sockets     []io.Closer // duplicates of those held; closed last, since pending replies leave by them
	conns       *connTable
	workers     workerPools
	running     sync.WaitGroup

	closing, releasing sync.Once
	retiredAt          atomic.Pointer[time.Time] // nil unless it is retiring

	badHeaders        atomic.Uint64
	descriptorWarning rate.Sometimes // tells of a lack of descriptors

	// Close ends accepting and stopping at once, and serving after DrainTimeout.
	accepting, stopping, serving context.Context
	stopAccepting, stop, abort   context.CancelFunc
}

// An arrangement is what can change while a listener serves.
type arrangement struct {
	addresses            []Address // in a [Set], those of all its listeners
	proxies, httpProxies *access.List
}

func newListener(cfg Config, pool *sockets.Pool, conns *connTable) *Listener {
	l := &Listener{cfg: cfg, pool: pool, conns: conns, descriptorWarning: rate.Sometimes{Interval: time.Minute}}
	l.arrangement.Store(&arrangement{nil, cfg.Proxies, cfg.HTTPProxies})
	l.workers = newWorkerPools(l.serve)
	l.stopping, l.stop = context.WithCancel(context.Background())
	l.accepting, l.stopAccepting = context.WithCancel(l.stopping)
	l.serving, l.abort = context.WithCancel(context.Background())
	return l
}

// Listen binds the addresses. Clients wait in the kernel's queues until
// [Listener.Start]. The caller must call [Listener.Close].
func Listen(cfg Config) (*Listener, error) {
	cfg = cfg.withDefaults()
	l := newListener(cfg, new(sockets.Pool), newConnTable(cfg.MaxConnections, cfg.held))
	defer l.pool.Close()
	bound, err := bindEach(cfg, l.bind)
	if err != nil {
		l.Close()
		return nil, err
	}
	l.arrangement.Store(&arrangement{bound, cfg.Proxies, cfg.HTTPProxies})
	return l, nil
}

// Addresses returns what was bound, in the order given, with the ports that the
// system chose in place of zero.
func (l *Listener) Addresses() []Address { return slices.Clone(l.arrangement.Load().addresses) }

// Start begins to serve, and returns at once. It may be called only once.
func (l *Listener) Start(h Handler) {
	l.handler = h
	l.running.Go(func() { l.workers.retireIdle(l.accepting) })
	for _, loop := range l.loops {
		l.running.Go(loop)
	}
}

// Close stops reading, gives pending queries a few seconds to be answered,
// closes the sockets, and waits for every call of the handler to return.
func (l *Listener) Close() {
	l.closing.Do(func() {
		drainTimer := time.AfterFunc(l.cfg.drain, l.abort)
		defer drainTimer.Stop()
		l.stop()
		l.running.Wait()
		l.workers.close()
		if l.cfg.Drain != nil {
			l.cfg.Drain()
		}
		l.abort()
		l.release()
		for _, socket := range slices.Backward(l.sockets) {
			socket.Close()
		}
	})
}

func (l *Listener) quick(req *Request, buf []byte) (reply []byte, later bool) {
	if len(req.Wire) < dnswire.HeaderLen {
		return nil, false
	}
	defer l.recoverWith(func() { reply = serverFailure(req.Wire) })
	reply, later = l.handler.Quick(req, buf)
	if later {
		return nil, true
	}
	return reply, false
}

func (l *Listener) serve(req *Request, send func([]byte) error) {
	defer l.recoverWith(func() {
		if reply := serverFailure(req.Wire); reply != nil {
			_ = send(reply) // the client has gone
		}
	})
	l.handler.Serve(l.serving, req, send)
}

// answer serves a request that has a goroutine to itself already.
func (l *Listener) answer(req *Request, send func([]byte) error) {
	if reply, later := l.quick(req, nil); later {
		l.serve(req, send)
	} else if len(reply) > 0 {
		_ = send(reply) // the client has gone
	}
}

// backOff reports a socket's error and waits a little, so that one that persists
// does not spin. It returns false if it is time to stop instead.
func (l *Listener) backOff(err error) bool {
	if l.accepting.Err() != nil || errors.Is(err, net.ErrClosed) {
		return false
	}
	l.cfg.Warn(err)
	return l.sleep()
}

// sleep waits a little, and returns false if the listener stops meanwhile.
func (l *Listener) sleep() bool {
	select {
	case <-time.After(50 * time.Millisecond):
		return true
	case <-l.stopping.Done():
		return false
	}
}

// pastDeadline is a deadline that interrupts at once.
func pastDeadline() time.Time { return time.Unix(1, 0) }

// canonical gives an address the form of [Request.Client].
func canonical(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port())
}

// addrPort returns the address of one end of a TCP or UDP socket.
func addrPort(addr net.Addr) netip.AddrPort {
	if ip, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return canonical(ip.AddrPort())
	}
	return netip.AddrPort{}
}
