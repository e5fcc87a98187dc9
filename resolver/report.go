package resolver

// This file reports a zone's failures to its agent (RFC 9567). A report is a query, whose name says it all.

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnswire"
)

const (
	reportLabel = "_er"
	// A zone can name anyone as its agent, and fail at will. These bound what it can aim at that victim,
	// and keep the reports under way to a quarter of maxOptional.
	reportsPerSecond, reportBurst = 4, 20
	reportQueries                 = 64 // for one report, with the way to its agent
	// reportInterval is the least time before the same report is made again. The agent's TTL can ask for more.
	reportInterval = 5 * time.Minute
)

// errorReports is what limits a resolver's reports.
type errorReports struct {
	rate   *rate.Limiter
	recent *refetchLimit[dnswire.Name]
	begun  atomic.Uint64
}

func newErrorReports() *errorReports {
	return &errorReports{rate: rate.NewLimiter(reportsPerSecond, reportBurst), recent: newRefetchLimit[dnswire.Name](reportInterval)}
}

// A reportChannel is where a server wants to hear of a failure at the question that it was asked.
type reportChannel struct {
	question dnswire.Question
	agent    dnswire.Name
	sealed   bool // the question was
}

// noteReportChannel heeds only an authority's reply to a client's whole question. So no agent learns more
// than its zone's server has, and nothing on the way to a report is reported.
func noteReportChannel(l *lookup, got *reply) {
	req := l.request
	if !req.settings.cfg.ErrorReports || !l.purpose.in(clients) || got.query.Question != l.question {
		return
	}
	agent := agentOf(got.EDNS)
	switch {
	case got.kind == referral: // what fails further down is not this zone's affair
		req.reportChannel.Store(nil)
	case agent != "" && !got.query.Recursive:
		req.reportChannel.Store(&reportChannel{l.question, agent, got.query.Key != nil})
	}
}

// agentOf returns the zero Name unless the option holds a name below the root, and nothing else (RFC 9567 §5).
func agentOf(edns *dnswire.EDNS) dnswire.Name {
	option, _ := edns.Option(dns.EDNS0REPORTING)
	agent, rest, ok := dnswire.CutName(option)
	if !ok || len(rest) > 0 || agent == dnswire.Root {
		return ""
	}
	return agent
}

// reportName returns the name to ask for (RFC 9567 §6.1.1), or the zero Name if no report may be made.
//
// The report holds the name that failed. If that must not go in clear text, or went under a seal, the
// report is made only where the strict policy covers its own name.
func (c *reportChannel) reportName(code uint16, p *privacy) dnswire.Name {
	failed := c.question.Name
	if failed.First() == reportLabel { // a resolver downstream is reporting
		return ""
	}
	suffix := c.agent.Child(reportLabel).Child(strconv.Itoa(int(code)))
	if suffix == "" {
		return ""
	}
	name := failed.Rebase(dnswire.Root, suffix).Child(strconv.Itoa(int(c.question.Type))).Child(reportLabel)
	if protected := c.sealed || p.policyFor(failed) == Strict; protected && p.policyFor(name) != Strict {
		return ""
	}
	return name
}

// reportFailure has a lookup's failure reported in the background, on a budget of its own.
func reportFailure(l *lookup, failure *dnswire.Error) {
	req, reports := l.request, l.request.resolver.reports
	channel := req.reportChannel.Load()
	if channel == nil || channel.question != l.question || !l.purpose.in(clients) || req.trace != nil || req.resolver.isTaped() {
		return
	}
	q := dnswire.Question{Name: channel.reportName(failure.Code, &req.settings.privacy), Type: dns.TypeTXT}
	if q.Name == "" || req.cache.get(q).Fresh() {
		return
	}
	admit := func() bool {
		return reports.recent.allows(q.Name, req) && req.resolver.goroutines.haveRoom() && reports.rate.Allow()
	}
	setOff(req, &budget{maxQueries: reportQueries}, &req.generation.reports, q.Name, admit, func(own *request, _ *task[none]) none {
		reports.begun.Add(1)
		reports.recent.note(q.Name, own)
		_, _ = own.lookup(q, forOwnUse).resolve(nil) // the agent has nothing to tell, and no alias is followed
		return none{}
	})
}
