package resolver

// This file tells a trace of the queries that are sent.

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// isNews reports whether an arrival deserves a step. Several lookups may have shared it. And a host
// with no route fails at every address of a family, so one failure stands for the rest of the zone's.
func (t *Trace) isNews(a arrival) bool {
	event := traceEvent{query: a.query, late: a.late}
	if errors.Is(a.err, transport.ErrNoRoute) {
		event = traceEvent{zone: a.query.Zone, ipv4: a.query.To.Addr.Addr().Is4()}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.told[event] || len(t.steps) >= maxTrace {
		return false
	}
	if t.told == nil {
		t.told = make(map[traceEvent]bool)
	}
	t.told[event] = true
	return true
}

// A traceEvent is news of one query, or the lack of a route to one family of a zone's servers.
type traceEvent struct {
	query *upstream.Query
	late  bool
	zone  dnswire.Name
	ipv4  bool
}

func traceExchange(round *round, a arrival) {
	if t := round.lookup.request.trace; t == nil || a.late && errors.Is(a.err, net.ErrClosed) || !t.isNews(a) {
		return
	}
	q := a.query
	step := Step{
		Kind: StepQuery, Zone: q.Zone, Server: transport.Address(q.To.Addr), Transport: q.To.Protocol.String(),
		Forwarder: q.Recursive, ServerFor: zoneInNeed(round.lookup),
	}
	if q.Probe && round.cut.route != nil {
		step.Zone = "" // a server is asked for its reverse key as itself, not for a zone
	}
	if q.Key != nil {
		step.Key = &StepKey{q.Key.ID, q.Key.Scheme.String(), describeKeySource(a.server, round.cut)}
	}
	_, explained := errors.AsType[upstream.SilenceError](a.err)
	switch r := a.reply; {
	case errors.Is(a.err, os.ErrDeadlineExceeded) && !explained:
		step.Text = "no reply"
	case errors.Is(a.err, net.ErrClosed):
		step.Text = "no reply by the end of the lookup"
	case a.err != nil:
		step.Text = printable.Line(a.err.Error())
	default:
		step.Transport, step.Referral, step.Text = r.Via.String(), r.cut, describeReply(r)
		step.Milliseconds = float64(r.Took.Microseconds()) / 1000
	}
	if r := a.reply; r != nil && r.scope() != nil {
		step.Text += fmt.Sprintf(", for the subnet %s with scope /%d", q.Subnet, r.scope().Bits)
	}
	if a.late {
		step.Text += ", late"
	}
	record(round.lookup, step, q.Question)
}

// zoneInNeed returns the zone for whose server a lookup, or one that it serves, seeks an address.
func zoneInNeed(l *lookup) (zone dnswire.Name) {
	for up := l; up != nil; up = up.parent {
		zone = cmp.Or(up.serverOf, zone)
	}
	return cmp.Or(l.request.standbyFor, zone)
}

var errOvertaken = errors.New("another server's reply came first")

// traceOvertaken lists the queries that a round no longer waits for.
func traceOvertaken(round *round) {
	for _, p := range round.inbox.pending {
		if p.awaited() {
			traceExchange(round, arrival{query: p.flight.query, server: p.server, err: errOvertaken})
		}
	}
}

func describeKeySource(c *candidate, at *cut) string {
	switch {
	case c.source == reverseKey:
		return "reverse"
	case at.route != nil:
		return "pinned"
	case at.Zone == dnswire.Root:
		return "root"
	}
	return "delegation"
}

func describeReply(r *reply) string {
	if r.kind == fault {
		return "it " + r.describeFault()
	}
	if r.kind != referral {
		return describeAnswer(r.answer(r.query.Question))
	}
	var with []string
	for _, set := range r.Authority {
		if rrtype := dnswire.TypeString(set.Type); !slices.Contains(with, rrtype) {
			with = append(with, rrtype)
		}
	}
	return fmt.Sprintf("referral to %s (%s)", r.cut, strings.Join(with, ", "))
}
