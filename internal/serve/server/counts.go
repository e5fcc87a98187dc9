package server

import (
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/sys/latency"
)

const (
	shards = 32

	otherRcodes = dns.RcodeYXDomain + 1 // counts every rcode above YXDOMAIN
	errorCodes  = dns.ExtendedErrorCodeInvalidQueryType + 1
)

// countedTypes have counters of their own. The first stands for all others.
var countedTypes = [...]uint16{
	dns.TypeNone, dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeSVCB, dns.TypePTR, dns.TypeCNAME, dns.TypeMX,
	dns.TypeTXT, dns.TypeSRV, dns.TypeNAPTR, dns.TypeNS, dns.TypeSOA, dns.TypeDS, dns.TypeDNSKEY, dns.TypeANY,
}

// typeIndexes gives each type's place in countedTypes.
var typeIndexes = func() (indexes [dns.TypeANY + 1]uint8) {
	for i, rrtype := range countedTypes {
		indexes[rrtype] = uint8(i)
	}
	return indexes
}()

func typeIndex(rrtype uint16) uint8 {
	if rrtype > dns.TypeANY {
		return 0
	}
	return typeIndexes[rrtype]
}

// counts costs a cached answer one atomic addition. Each reader adds to a shard of its own, since a
// counter that cores share would cost more than the rest of the answer.
type counts struct {
	shards    [shards]shard
	lastShard atomic.Uint32
	tallies   tallies
}

// A shard counts what is not kept by view and listener. It leaves out the replies in [tallyShard.hits].
type shard struct {
	types      [len(countedTypes)]atomic.Uint64
	verdicts   [dnswire.Secure + 1]atomic.Uint64
	failures   [errorCodes]atomic.Uint64
	latency    latency.Histogram
	waits      latency.Histogram // of the queries that went to a worker
	stale      atomic.Uint64
	limited    [actions]atomic.Uint64
	prohibited atomic.Uint64
	_          [64]byte // keeps the next shard off this one's cache lines
}

func (c *counts) shardIndex(req *listener.Request) uint32 {
	if req.Shard == 0 {
		req.Shard = c.lastShard.Add(1)
	}
	return req.Shard % shards
}

func (c *counts) shard(req *listener.Request) *shard { return &c.shards[c.shardIndex(req)] }

// limited counts a query over the rate limit, and returns what its counter has reached.
func (c *counts) limited(req *listener.Request, action Action) uint64 {
	return c.shard(req).limited[action].Add(1)
}

// failed counts the reason for a SERVFAIL. A code that sotto does not know counts as "Other".
func (c *counts) failed(req *listener.Request, code uint16) {
	if code >= errorCodes {
		code = dns.ExtendedErrorCodeOther
	}
	c.shard(req).failures[code].Add(1)
}

// count counts a reply, and returns what one of its counters has reached.
func (c *call) count(source Source, rcode int, note *dnswire.Error) uint64 {
	return c.counter(source, rcode, note).Add(1)
}

// counter returns the reply's counter in its tally. It is one function, since on the path of a cached
// answer each further call costs a few percent.
func (c *call) counter(source Source, rcode int, note *dnswire.Error) *atomic.Uint64 {
	s, req := c.settings, c.req
	if req.Place >= len(s.listeners) || s.listeners[req.Place] != req.Listener {
		req.Place = max(slices.Index(s.listeners, req.Listener), 0)
	}
	index := s.viewless
	if c.view != nil {
		index = c.view.tallies
	}
	slot := &index[req.Place][req.Protocol]
	if slot.Load() == nil || c.mayWait() && c.server.Settings() != s {
		slot.Store(c.findTally())
	}
	own := &slot.Load().shards[c.server.counts.shardIndex(req)]
	if own.Load() == nil {
		own.CompareAndSwap(nil, new(tallyShard))
	}
	tally := own.Load()
	if source == FromCache && note == nil && c.verdict >= dnswire.Insecure && !c.mayWait() {
		switch rcode {
		case dns.RcodeSuccess:
			return &tally.hits[0][c.verdict-dnswire.Insecure][typeIndex(c.query.Type)]
		case dns.RcodeNameError:
			return &tally.hits[1][c.verdict-dnswire.Insecure][typeIndex(c.query.Type)]
		}
	}
	c.countDetails(note)
	return &tally.replies[source][min(rcode, otherRcodes)]
}

// countDetails counts what a hit's one counter says by its place.
func (c *call) countDetails(note *dnswire.Error) {
	rrtype := typeIndex(c.query.Type)
	if !c.wellFormed() || c.envelope != nil && !c.sealed() { // there is no telling what was asked
		rrtype = 0
	}
	shard := c.server.counts.shard(c.req)
	shard.types[rrtype].Add(1)
	shard.verdicts[c.verdict].Add(1)
	shard.latency.Observe(c.wait())
	if isStale(note) {
		shard.stale.Add(1)
	}
}
