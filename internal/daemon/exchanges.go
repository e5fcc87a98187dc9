package daemon

import (
	"slices"
	"sync/atomic"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/latency"
	"github.com/sottodns/sotto/internal/sys/sharded"
	"github.com/sottodns/sotto/resolver"
)

// exchangeResults are all the ways in which an exchange is said to end, whatever a server sends.
var exchangeResults = [...]string{"other", "timeout", "error", "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"}

// exchangeCounts counts upstream exchanges, by address family and by forwarder.
type exchangeCounts struct {
	ipv4, ipv6 exchangeTally
	forwarders atomic.Pointer[map[string]*exchangeTally] // those in force, by forwarderLabel; the map never changes
}

func newExchangeCounts() *exchangeCounts {
	return &exchangeCounts{ipv4: newExchangeTally(), ipv6: newExchangeTally()}
}

type exchangeTally struct{ shards sharded.Set[exchangeShard] }

func newExchangeTally() exchangeTally { return exchangeTally{sharded.NewSet[exchangeShard]()} }

type exchangeShard struct {
	results [len(exchangeResults)]atomic.Uint64
	latency latency.Histogram
}

// setForwarders keeps the counts of those that stay. Calls must take turns.
func (c *exchangeCounts) setForwarders(cfg resolver.Config) {
	listed := slices.Clone(cfg.Fallback)
	for _, route := range cfg.Routes {
		listed = append(listed, route.To...)
	}
	old, tallies := c.forwarders.Load(), map[string]*exchangeTally{}
	for _, f := range listed {
		label := forwarderLabel(f)
		tallies[label] = new(newExchangeTally())
		if old != nil && (*old)[label] != nil {
			tallies[label] = (*old)[label]
		}
	}
	c.forwarders.Store(&tallies)
}

// forwarderLabel leaves out the path of a URL, which may be a secret, since the metrics are open to all.
func forwarderLabel(f resolver.Forwarder) string {
	f.Path = ""
	return f.String()
}

func (c *exchangeCounts) count(x resolver.Exchange) {
	if x.Server.Addr().Is4() {
		c.ipv4.count(x)
	} else {
		c.ipv6.count(x)
	}
	if x.Listed == nil {
		return
	}
	if tally := (*c.forwarders.Load())[forwarderLabel(*x.Listed)]; tally != nil { // that of portal mode has none
		tally.count(x)
	}
}

func (t *exchangeTally) count(x resolver.Exchange) {
	shard, result := t.shards.Any(), "error"
	switch {
	case x.Reply != nil:
		result = dnswire.RcodeString(x.Reply.Rcode)
		shard.latency.Observe(x.Took)
	case x.TimedOut:
		result = "timeout"
	}
	shard.results[max(slices.Index(exchangeResults[:], result), 0)].Add(1)
}

func (c *exchangeCounts) read() (families, forwarders []admin.Exchanges) {
	for label, tally := range *c.forwarders.Load() {
		forwarders = append(forwarders, tally.read(label))
	}
	return []admin.Exchanges{c.ipv4.read("ipv4"), c.ipv6.read("ipv6")}, forwarders
}

func (t *exchangeTally) read(label string) admin.Exchanges {
	x := admin.Exchanges{With: label, Results: map[string]uint64{}}
	for shard := range t.shards.All() {
		for i, result := range exchangeResults {
			x.Results[result] += shard.results[i].Load()
		}
		x.Latency.Add(&shard.latency)
	}
	return x
}
