package resolver

import (
	"errors"
	"os"
	"slices"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// query is the one way out: it makes every query that goes to a server, probes and relayed envelopes
// included, as [privacy.protect] demands.
func (r *round) query(s step) (*upstream.Query, error) {
	req, server := r.lookup.request, s.server
	q := &upstream.Query{
		Question: r.question, Zone: r.cut.Zone, To: server.to, Recursive: r.cut.forwards(), Probe: r.subject.kind == probe,
		Subnet: r.subnetFor(server), Domain: r.domain, EDNS: server.edns, UDPSize: req.settings.cfg.UDPSize, NoCookie: req.settings.withoutCookies(r.question.Name),
		Retry: server.silences, OthersSilent: r.progress.silences > 1, AtLeast: s.leastWait, Listen: patienceFor(0, r.cut), Deadline: r.deadline(),
		Standby: r.inbox.awaiting(), Impatient: r.progress.mismatches < maxMismatches && (r.subject.kind != probe || server.tries == 0),
	}
	if s.overTCP {
		q.OverTCP, q.Retry = true, min(q.Retry, 1)
	}
	switch how := req.settings.privacy.protect(r.subject, server); how {
	case sealed:
		q.Key, q.Method = server.keys[0], req.settings.cfg.Privacy.Method
	case upgradable:
		q.Upgrade = true
	case sealedByClient, authenticated, clearText:
	default:
		return nil, forbiddenErrors[how]
	}
	if req.resolver.loops.through(server.to) {
		return nil, errLoop
	}
	return q, nil
}

// send asks one server, or joins the same exchange of another lookup's.
func (r *round) send(s step) error {
	q, err := r.query(s)
	if err != nil {
		return err
	}
	req := r.lookup.request
	if err := req.spendQuery(r.cut.Zone); err != nil {
		return err
	}
	s.server.asked = true
	r.servers.confirmBorrowed(s.server)
	r.probeOthers(s.server)
	var patience time.Duration
	if len(r.inbox.pending) == 0 {
		patience = infra.Slack // no standby is due sooner
	}
	sent := time.Now()
	f := joinFlight(r.lookup, q, r.progress.failures > 0 || q.Standby, patience)
	server := s.server
	if asked := r.servers.at(f.query.To); asked != nil {
		server = asked // a joined exchange may have gone to another
	}
	server.asked, server.awaited = true, true
	r.inbox.add(pendingQuery{flight: f, server: server, sent: sent})
	return nil
}

// An inbox is the queries of a round that may yet be answered.
type inbox struct {
	pending   []pendingQuery
	wake      chan none
	uncounted time.Duration // of the silence: that which passed within [round.send]
}

type pendingQuery struct {
	flight *flight
	server *candidate
	sent   time.Time
	late   bool // its timeout has been told of
}

func (p pendingQuery) awaited() bool { return !p.late }

// An arrival is news of one query: its reply, or why there is none.
type arrival struct {
	query  *upstream.Query
	server *candidate
	reply  *reply
	err    error
	late   bool // the reply came after the timeout
}

func (in *inbox) add(p pendingQuery) {
	in.pending = append(in.pending, p)
	if p.flight.read().reply != nil {
		return
	}
	if in.wake == nil {
		in.wake = make(chan none, 1)
	}
	p.flight.watch(in.wake)
	in.uncounted += time.Since(p.sent)
}

// awaiting reports whether some query has yet to reach its timeout.
func (in *inbox) awaiting() bool { return slices.ContainsFunc(in.pending, pendingQuery.awaited) }

// quietUntil waits for an event, and reports whether it came before any news.
func quietUntil[T any](in *inbox, event <-chan T) bool {
	for !slices.ContainsFunc(in.pending, pendingQuery.hasNews) {
		select {
		case <-in.wake:
		case <-event:
			return true
		}
	}
	return false
}

// hasNews leaves out the end of a late query that was never answered, which tells nothing new.
func (p pendingQuery) hasNews() bool {
	status := p.flight.read()
	if p.late {
		return status.ended && !errors.Is(status.err, os.ErrDeadlineExceeded)
	}
	return status.ended || status.overdue != nil
}

// take returns news, if there is any: first a reply, however late, and else a timeout or another failure.
func (in *inbox) take() (arrival, bool) {
	for i := 0; i < len(in.pending); i++ {
		p := in.pending[i]
		status := p.flight.read()
		news := arrival{query: p.flight.query, server: p.server, reply: status.reply, err: status.err, late: p.late}
		switch {
		case status.ended:
			in.pending = slices.Delete(in.pending, i, i+1)
			if !p.late || !errors.Is(status.err, os.ErrDeadlineExceeded) {
				return news, true
			}
			i--
		case status.overdue != nil && !p.late:
			in.pending[i].late, news.err = true, status.overdue
			return news, true
		}
	}
	return arrival{}, false
}

// await waits for news. While only late replies can come, it waits no longer than patience.
func (in *inbox) await(patience time.Duration) (arrival, bool) {
	var timeUp <-chan time.Time
	for {
		if news, ok := in.take(); ok || len(in.pending) == 0 || patience <= 0 && !in.awaiting() {
			return news, ok
		}
		if timeUp == nil && !in.awaiting() {
			timeUp = time.After(patience)
		}
		select {
		case <-in.wake:
		case <-timeUp:
			patience = 0
		}
	}
}

// account traces an arrival, and keeps what is this host's own failure from being held against the name.
func (r *round) account(news arrival) {
	req := r.lookup.request
	traceExchange(r, news)
	if news.err == nil {
		return
	}
	if neverSent(news.err) {
		req.budget.queries.Add(-1)
	}
	if isShed(news.err) || openfiles.Exhausted(news.err) {
		req.ownFault.Store(true)
		req.shed.Store(true)
	}
	if openfiles.Exhausted(news.err) {
		req.resolver.rootPath.noteStarved(news.err)
	}
}

// isShed reports whether a query was not sent because its zone or server has had its share.
func isShed(err error) bool { return isZoneFull(err) || errors.Is(err, upstream.ErrBusy) }

func isZoneFull(err error) bool { return errors.Is(err, errZoneBusy) || errors.Is(err, errZoneRate) }

// neverSent reports whether an exchange failed before anything left this host.
func neverSent(err error) bool {
	return err != nil && (isShed(err) || errors.Is(err, transport.ErrNoRoute) || errors.Is(err, upstream.ErrHeld))
}

// isMismatch reports whether all that came back was a packet that had to be ignored.
func isMismatch(err error) bool {
	ignored, ok := errors.AsType[upstream.SilenceError](err)
	return ok && ignored != upstream.ErrSilentTCP
}
