package upstream

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/openfiles"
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

// An Exchange is one question at one server. It may take several packets. One goroutine may begin it, and another finish it.
type Exchange struct {
	client *Client
	query  *Query
	server *infra.Server
	known  infra.Facts // as they were at the start
	start  time.Time
	try    try // the first, and then each of the others

	caller    Caller                       // may be nil
	notice    sync.Once                    // sets the next two
	overdue   bool                         // the wait is over, which has been learnt from
	listening bool                         // the caller said to go on
	ignored   atomic.Pointer[SilenceError] // the fault of the latest reply
}

var closedExchanges = sync.Pool{New: func() any { return new(Exchange) }}

// A Caller has a use for a late reply.
type Caller interface {
	// Overdue is called at the timeout, perhaps on another goroutine. It says whether to listen on for [Query.Listen].
	Overdue(reason error) (listen bool)
}

// Exchange asks the question and returns a reply that matches it, whole, with any rcode.
// Silence is an error that wraps [os.ErrDeadlineExceeded].
func (c *Client) Exchange(q *Query) (Reply, error) {
	x, err := c.Begin(q, nil)
	if err != nil {
		return Reply{}, err
	}
	defer x.Close()
	x.Start(0)
	return x.Finish()
}

// Begin admits an exchange, and sends nothing. caller may be nil. Unless there is an error,
// [Exchange.Start], [Exchange.Finish] and [Exchange.Close] follow, in that order.
func (c *Client) Begin(q *Query, caller Caller) (*Exchange, error) {
	server, now := c.Infra.Server(q.To), time.Now()
	// A forwarder's silence may be about one name, and it has its own way to spare a dead zone.
	if !q.Recursive && !c.Infra.Admit(q.Subject(), now) {
		return nil, ErrHeld
	}
	if !server.Enter(q.PerServer, now) {
		return nil, ErrBusy
	}
	x := closedExchanges.Get().(*Exchange)
	x.client, x.query, x.server, x.known, x.start, x.caller = c, q, server, c.Infra.Facts(server, now), now, caller
	return x, nil
}

// Start makes the first packet. If that goes by UDP and there is any patience, it sends it and waits for so long
// at most. It reports whether a reply has come that leaves [Exchange.Finish] nothing to wait for.
func (x *Exchange) Start(patience time.Duration) (answered bool) {
	switch q := x.query; {
	case q.Key != nil && q.OverTCP:
		x.prepareSealed(overTCP(q.To))
	case q.Key != nil:
		x.prepareSealed(q.To)
	case x.upgrades():
		x.preparePlain(firstAttempt(q, &x.known, encrypted(q.To.Addr, x.known.Encryption)))
	default:
		x.preparePlain(firstAttempt(q, &x.known, q.To))
	}
	if patience <= 0 || !x.sendsDatagram() {
		return false
	}
	x.receiveOne(patience)
	t := &x.try
	if !t.ended || t.err != nil || t.got.Err != nil {
		return false
	}
	if t.envelope != nil {
		return true
	}
	_, again := nextAttempt(t.attempt, t.got.Message)
	return !again
}

// Finish does all that is left, and returns as [Client.Exchange] does.
func (x *Exchange) Finish() (Reply, error) {
	reply, err := x.run()
	silence := errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case openfiles.Exhausted(err): // which says nothing of the server
	case silence && (x.overdue || x.caller != nil): // it has been learnt from, or the caller's deadline cut it short
	default:
		x.learn(outcomeOf(err), reply.Took)
	}
	if silence {
		err = x.silence()
	}
	return reply, err
}

// Began returns when the exchange was admitted.
func (x *Exchange) Began() time.Time { return x.start }

// Close gives up all that the exchange holds, even if it has not finished. It must not be used again.
func (x *Exchange) Close() {
	x.try.release()
	x.leave()
	*x = Exchange{}
	closedExchanges.Put(x)
}

func (x *Exchange) leave() {
	if !x.overdue {
		x.server.Leave()
	}
}

func (x *Exchange) learn(outcome infra.Outcome, took time.Duration) {
	q := x.query
	if outcome == infra.Silence {
		x.client.timeouts.Add(1)
	}
	x.client.Infra.Learn(infra.Event{Subject: q.Subject(), Outcome: outcome, Took: took, Late: x.overdue, Forwarder: q.Recursive, Probe: q.Probe}, time.Now())
}

func (x *Exchange) silence() error {
	if fault := x.ignored.Load(); fault != nil {
		return *fault
	}
	return os.ErrDeadlineExceeded
}

// becomeOverdue lets the caller go on to its next try, and reports whether to listen on.
func (x *Exchange) becomeOverdue() bool {
	x.notice.Do(func() {
		x.learn(infra.Silence, 0)
		x.leave()
		x.overdue = true
		x.listening = x.caller.Overdue(x.silence())
	})
	return x.listening
}

// listensLate reports whether a packet's wait may go on past its timeout. Silence at port 853 leads on to
// port 53 instead. Silence at a try over TCP is most likely about the name, as it was over UDP, and the
// transport would hold a wait that was extended against the connection.
func (x *Exchange) listensLate(to transport.Endpoint) bool {
	return x.caller != nil && !to.Unverified && !x.query.OverTCP
}

// extendable returns a wait that listens on past its timeout. At first contact that timeout is a guess,
// and gives way to a shorter one if another query has timed the server meanwhile.
func (x *Exchange) extendable(guess time.Duration, over transport.Protocol) transport.Wait {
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
func (x *Exchange) extend() time.Duration {
	if !x.becomeOverdue() {
		return 0
	}
	return min(x.query.Listen-time.Since(x.start), time.Until(x.query.Deadline))
}

func (x *Exchange) run() (Reply, error) {
	switch {
	case x.query.Key != nil:
		return x.sealed()
	case x.query.Upgrade:
		return x.upgraded()
	}
	return x.plain()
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
