package server

import (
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
	waits     latency.Histogram // of the queries that went to a worker
}

// A shard counts what is not kept by view and listener. It leaves out the replies in [tallyShard.hits].
type shard struct {
	types      [len(countedTypes)]atomic.Uint64
	verdicts   [dnswire.Secure + 1]atomic.Uint64
	failures   [errorCodes]atomic.Uint64
	latency    latency.Histogram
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
	counts := &c.server.counts
	index, rrtype := counts.shardIndex(c.req), typeIndex(c.query.Type)
	tally := c.tally().shard(index)
	if source == FromCache && note == nil && c.verdict >= dnswire.Insecure && !c.mayWait() {
		switch rcode {
		case dns.RcodeSuccess:
			return tally.hits[0][c.verdict-dnswire.Insecure][rrtype].Add(1)
		case dns.RcodeNameError:
			return tally.hits[1][c.verdict-dnswire.Insecure][rrtype].Add(1)
		}
	}
	if !c.wellFormed() || c.envelope != nil && !c.sealed() { // there is no telling what was asked
		rrtype = 0
	}
	shard := &counts.shards[index]
	shard.types[rrtype].Add(1)
	shard.verdicts[c.verdict].Add(1)
	shard.latency.Observe(c.wait())
	if isStale(note) {
		shard.stale.Add(1)
	}
	return tally.replies[source][min(rcode, otherRcodes)].Add(1)
}
