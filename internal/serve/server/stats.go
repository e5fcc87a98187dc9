package server

import (
	"net/netip"
	"sync/atomic"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/sys/latency"
)

// A Source is where a reply came from.
type Source uint8

// The sources.
const (
	FromCache Source = iota
	FromUpstream
	FromLocal
	FromBlocklist
	Relayed
	Rejected // refused, or malformed
	Shed     // past the limits on queries in flight
	sources
)

func (s Source) String() string {
	return [...]string{"cache", "upstream", "local", "blocked", "relayed", "rejected", "shed"}[s]
}

// Stats is what a server has done since it was made.
type Stats struct {
	Replies    []Replies // those that have occurred
	InFlight   int
	Outage     bool            // several zones have failed since the network last gave an answer
	Prohibited uint64          // queries from clients that may not ask
	Limited    [actions]uint64 // queries over the rate limit, by [Action]

	Views     []ViewReplies     // those that have occurred
	Listeners []ListenerReplies // likewise
	Types     map[string]uint64 // replies, by the type asked for, or "other"
	Verdicts  [dnswire.Secure + 1]uint64
	Failures  [errorCodes]uint64 // SERVFAILs, by extended error
	Stale     uint64
	WorstZone float64 // failures and stale answers a minute, in the zone that has had most of late

	Latency latency.Counts // of all replies
	Waits   latency.Counts // of the queries that went to a worker
}

// Replies counts the replies of one kind.
type Replies struct {
	Protocol transport.Protocol
	Source   Source
	Rcode    string // or "other"
	Count    uint64
}

// ViewReplies counts the replies to one view's clients from one source.
type ViewReplies struct {
	View   string
	Source Source
	Count  uint64
}

// ListenerReplies counts the replies at one address by one protocol.
type ListenerReplies struct {
	Listener netip.AddrPort
	Protocol transport.Protocol
	Count    uint64
}

// Stats returns the counters.
func (s *Server) Stats() Stats {
	stats := Stats{
		InFlight: s.inFlight.Total(), Outage: s.outage.count.Load() == outageZones,
		Types: map[string]uint64{}, WorstZone: s.failureSampler.Peak(s.now()),
	}
	for i := range s.counts.shards {
		stats.addShard(&s.counts.shards[i])
		stats.Waits.Add(&s.counts.shards[i].waits)
	}
	stats.addTallies(&s.counts.tallies)
	return stats
}

func (s *Stats) addShard(from *shard) {
	add := func(to []uint64, from []atomic.Uint64) {
		for i := range from {
			to[i] += from[i].Load()
		}
	}
	add(s.Limited[:], from.limited[:])
	add(s.Verdicts[:], from.verdicts[:])
	add(s.Failures[:], from.failures[:])
	for i := range from.types {
		s.Types[typeLabel(i)] += from.types[i].Load()
	}
	s.Prohibited += from.prohibited.Load()
	s.Stale += from.stale.Load()
	s.Latency.Add(&from.latency)
}

func (s *Stats) addTallies(ts *tallies) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	replies, views, listeners := map[Replies]uint64{}, map[ViewReplies]uint64{}, map[ListenerReplies]uint64{}
	for key, t := range ts.byKey {
		var sum tallyShard
		t.addTo(&sum)
		s.spreadHits(&sum)
		for source := range sources {
			for rcode := range otherRcodes + 1 {
				n := sum.replies[source][rcode].Load()
				if n == 0 {
					continue
				}
				replies[Replies{Protocol: key.protocol, Source: source, Rcode: rcodeLabel(rcode)}] += n
				if key.view != "" {
					views[ViewReplies{View: key.view, Source: source}] += n
				}
				if key.listener.IsValid() {
					listeners[ListenerReplies{Listener: key.listener, Protocol: key.protocol}] += n
				}
			}
		}
	}
	for r, n := range replies {
		s.Replies = append(s.Replies, Replies{r.Protocol, r.Source, r.Rcode, n})
	}
	for r, n := range views {
		s.Views = append(s.Views, ViewReplies{r.View, r.Source, n})
	}
	for r, n := range listeners {
		s.Listeners = append(s.Listeners, ListenerReplies{r.Listener, r.Protocol, n})
	}
}

// spreadHits counts the hits of a sum everywhere that other replies were counted at the time.
func (s *Stats) spreadHits(sum *tallyShard) {
	for i, rcode := range hitRcodes {
		for j, verdict := range [...]dnswire.Status{dnswire.Insecure, dnswire.Secure} {
			for rrtype := range countedTypes {
				if n := sum.hits[i][j][rrtype].Load(); n > 0 {
					sum.replies[FromCache][rcode].Add(n)
					s.Verdicts[verdict] += n
					s.Types[typeLabel(rrtype)] += n
					s.Latency.AddInstant(n)
				}
			}
		}
	}
}

func typeLabel(index int) string {
	if index == 0 {
		return "other"
	}
	return dnswire.TypeString(countedTypes[index])
}

func rcodeLabel(rcode int) string {
	if rcode == otherRcodes {
		return "other"
	}
	return dnswire.RcodeString(rcode)
}
