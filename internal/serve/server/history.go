package server

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/history"
)

// A cause is what has blocked a query. It is empty for the protection from rebinding, whose note says it all.
type cause struct{ list, rule string }

func (l *viewLookup) cause() (c cause) {
	if l.blocked.Name != "" {
		m := l.view.Policy.Cause(l.blocked)
		c.list, c.rule = m.Source, m.Rule
	} else if i := slices.IndexFunc(l.hits, l.withholds); i >= 0 {
		c.list, c.rule = l.hits[i].Source()
	}
	return c
}

// addToHistory leaves out strangers, who could fill it, and what is no lookup.
func (c *call) addToHistory(source Source, rcode int, note *dnswire.Error) {
	if c.settings.History == nil || c.view == nil || c.isHealthCheck() || source == Rejected && rcode != dns.RcodeServerFailure {
		return
	}
	note, why := c.shownReasons(note)
	c.settings.History.Add(history.Query{
		Time: c.time, Client: c.req.Client.Addr(), Type: c.query.Type, Rcode: rcode, Result: resultOf(source, rcode), View: c.view.Name,
		Reason: note, List: why.list, Rule: why.rule, Wait: c.wait(),
	}, c.shownName())
}

func resultOf(source Source, rcode int) history.Result {
	switch {
	case rcode == dns.RcodeServerFailure:
		return history.Failed
	case source == FromBlocklist:
		return history.Blocked
	case source == FromLocal:
		return history.Local
	case source == FromCache:
		return history.Cached
	}
	return history.Resolved
}
