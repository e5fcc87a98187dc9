package upstream

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/openfiles"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// The reasons for which a query is not sent.
var (
	ErrHeld = errors.New("is held back, having stopped answering")
	ErrBusy = errors.New("has too many queries in flight")
)

// A SilenceError is a timeout at which the server had sent only replies that were ignored.
type SilenceError string

func (e SilenceError) Error() string { return string(e) }
func (e SilenceError) Unwrap() error { return os.ErrDeadlineExceeded }

// An exchange is one question at one server. It may take several packets.
type exchange struct {
	client *Client
	query  *Query
	server *infra.Server
	known  infra.Facts // as they were at the start
	start  time.Time

	onOverdue func(reason error) (listen bool) // may be nil
	notice    sync.Once                        // sets the next two
	overdue   bool                             // the wait is over, which has been learnt from
	listening bool                             // onOverdue said to go on
	ignored   atomic.Pointer[SilenceError]     // the fault of the latest reply
}

// Exchange asks the question and returns a reply that matches it, whole, with any rcode.
// Silence is an error that wraps [os.ErrDeadlineExceeded].
func (c *Client) Exchange(q *Query) (Reply, error) { return c.ExchangeLate(q, nil) }

// ExchangeLate is [Client.Exchange] for a caller that has a use for a late reply. At the timeout it
// calls overdue, perhaps on another goroutine. If that says to, it listens on for [Query.Listen].
func (c *Client) ExchangeLate(q *Query, overdue func(reason error) (listen bool)) (Reply, error) {
	server, now := c.Infra.Server(q.To), time.Now()
	// A forwarder's silence may be about one name, and it has its own way to spare a dead zone.
	if !q.Recursive && !c.Infra.Admit(q.Subject(), now) {
		return Reply{}, ErrHeld
	}
	if !server.Enter(q.PerServer, now) {
		return Reply{}, ErrBusy
	}
	x := &exchange{client: c, query: q, server: server, known: c.Infra.Facts(server, now), start: now, onOverdue: overdue}
	defer x.leave()
	reply, err := x.run()
	silence := errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case openfiles.Exhausted(err): // which says nothing of the server
	case silence && (x.overdue || overdue != nil): // it has been learnt from, or the caller's deadline cut it short
	default:
		x.learn(outcomeOf(err), reply.Took)
	}
	if silence {
		err = x.silence()
	}
	return reply, err
}

func (x *exchange) leave() {
	if !x.overdue {
		x.server.Leave()
	}
}

func (x *exchange) learn(outcome infra.Outcome, took time.Duration) {
	q := x.query
	if outcome == infra.Silence {
		x.client.timeouts.Add(1)
	}
	x.client.Infra.Learn(infra.Event{Subject: q.Subject(), Outcome: outcome, Took: took, Late: x.overdue, Forwarder: q.Recursive, Probe: q.Probe}, time.Now())
}

func (x *exchange) silence() error {
	if fault := x.ignored.Load(); fault != nil {
		return *fault
	}
	return os.ErrDeadlineExceeded
}

// becomeOverdue lets the caller go on to its next try, and reports whether to listen on.
func (x *exchange) becomeOverdue() bool {
	x.notice.Do(func() {
		x.learn(infra.Silence, 0)
		x.leave()
		x.overdue = true
		x.listening = x.onOverdue(x.silence())
	})
	return x.listening
}

// listensLate reports whether a packet's wait may go on past its timeout. Silence at port 853 leads on to
// port 53 instead. Silence at a try over TCP is most likely about the name, as it was over UDP, and the
// transport would hold a wait that was extended against the connection.
func (x *exchange) listensLate(to transport.Endpoint) bool {
	return x.onOverdue != nil && !to.Unverified && !x.query.OverTCP
}

// extendable returns a wait that listens on past its timeout. At first contact that timeout is a guess,
// and gives way to a shorter one if another query has timed the server meanwhile.
func (x *exchange) extendable(guess time.Duration, over transport.Protocol) transport.Wait {
	const reviewEvery = 2 * infra.Slack
	if x.known.RTT > 0 || over != transport.UDP {
		return transport.Wait{Timeout: guess, Extend: x.extend}
	}
	start := time.Now()
	return transport.Wait{Timeout: reviewEvery, Extend: func() time.Duration {
		known := x.client.Infra.Facts(x.server, time.Now())
		if left := min(guess, timeout(x.query, &known, over)) - time.Since(start); left > 0 {
			return min(left, reviewEvery)
		}
		return x.extend()
	}}
}

// extend runs at a packet's timeout, and returns how much longer to listen.
func (x *exchange) extend() time.Duration {
	if !x.becomeOverdue() {
		return 0
	}
	return min(x.query.Listen-time.Since(x.start), time.Until(x.query.Deadline))
}

func (x *exchange) run() (Reply, error) {
	switch {
	case x.query.Key != nil:
		return x.sealed()
	case x.query.Upgrade:
		return x.upgraded()
	}
	return x.plain(x.query.To)
}

func outcomeOf(err error) infra.Outcome {
	switch {
	case err == nil:
		return infra.Replied
	case errors.Is(err, os.ErrDeadlineExceeded):
		return infra.Silence
	case errors.Is(err, transport.ErrNoRoute):
		return infra.NoRoute
	case errors.Is(err, ErrMalformed):
		return infra.Unusable
	}
	return infra.Broken
}

// send puts one packet on the wire, and returns and times the first that comes back and need not be ignored.
func (x *exchange) send(to transport.Endpoint, query *dnswire.Message, wire []byte, read func([]byte) Packet) (got Packet, took time.Duration, err error) {
	c, start := x.client, time.Now()
	wait := transport.Wait{Timeout: timeout(x.query, &x.known, to.Protocol)}
	if left := x.query.Deadline.Sub(start); left < wait.Timeout {
		wait.Timeout = left
	} else if x.listensLate(to) {
		wait = x.extendable(wait.Timeout, to.Protocol)
	}
	if wait.Timeout <= 0 {
		return got, 0, os.ErrDeadlineExceeded
	}
	abandoned := false
	take := func(p Packet) bool {
		if p.Ignored == "" {
			got = p
			return true
		}
		c.mismatched.Add(1)
		x.ignored.Store(new(p.Ignored))
		if to.Protocol == transport.UDP && x.query.Impatient && x.onOverdue != nil {
			abandoned = !x.becomeOverdue() // its place is given up, so its socket must be too
		}
		return abandoned
	}
	if c.tape != nil {
		took, err = c.tape.Exchange(c.transport, Try{*query, x.query.Key != nil, wire, to, wait, read, take})
	} else {
		_, err = c.transport.ExchangeWith(to, wire, wait, func(packet []byte) bool { return take(read(packet)) })
		took = time.Since(start)
	}
	if abandoned {
		err = os.ErrDeadlineExceeded
	}
	if !errors.Is(err, transport.ErrNoRoute) {
		c.count(x.server, to.Protocol, x.query.Key != nil)
	}
	return got, took, err
}

// message makes the query. It is built afresh, so no option that a client sent (its cookie,
// COVERT-OK) can travel upstream.
func (x *exchange) message(over transport.Protocol, withSubnet bool) dnswire.Message {
	m := dnswire.Message{Question: x.query.Question, EDNS: &dnswire.EDNS{Size: x.query.udpSize(), DO: true}}
	if withSubnet {
		m.EDNS.Options = []dnswire.Option{{Code: dns.EDNS0SUBNET, Data: ecs.Append(nil, x.query.Subnet)}}
	}
	switch {
	case x.query.Checked:
		m.Flags = dnswire.RD
	case x.query.Recursive:
		m.Flags = dnswire.RD | dnswire.CD // sotto validates for itself (RFC 6840 §5.9)
	}
	if over != transport.QUIC && over != transport.HTTPS { // which take zero (RFC 9250 §4.2.1, RFC 8484 §4.1)
		m.ID = transport.NewID()
	}
	return m
}
