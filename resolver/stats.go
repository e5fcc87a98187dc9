package resolver

import (
	"net/netip"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/upstream"
)

// Traffic counts upstream queries by how they were protected.
type Traffic struct {
	Clear  uint64 `json:"clear"`
	Sealed uint64 `json:"sealed"`
	TLS    uint64 `json:"tls"`
	HTTPS  uint64 `json:"https"`
	QUIC   uint64 `json:"quic"`
}

func trafficOf(sent upstream.Sent) Traffic {
	over := sent.Unsealed
	return Traffic{Clear: over[UDP] + over[TCP], Sealed: sent.Sealed, TLS: over[TLS], HTTPS: over[HTTPS], QUIC: over[QUIC]}
}

// Stats is what a resolver has done since it was made, and what it has noticed.
type Stats struct {
	Sent          Traffic
	Timeouts      uint64
	Mismatched    uint64 // packets that were ignored because they were not the reply: strays and forgeries
	CovertDropped uint64 // covert records that servers sent
	Prefetches    uint64
	Shed          uint64 // queries that were not sent, for the limits on a zone or server
	BogusAnswers  uint64 // that would have been failures but for [Config.LogOnly]
	ErrorReports  uint64 // begun

	Intercepted bool           // a resolver seems to answer in the root servers' place
	FallingBack bool           // the fallback forwarders are in use
	Flooded     []dnswire.Name // the zones whose servers cannot keep up with new names, which are being held back
}

// Stats returns the counters.
func (r *Resolver) Stats() Stats {
	up := r.upstream.Stats()
	return Stats{
		Sent: trafficOf(up.Sent), Timeouts: up.Timeouts, Mismatched: up.Mismatched,
		CovertDropped: r.covertDropped.Load(), Prefetches: r.prefetches.Load(), Shed: r.shares.shed.Load(),
		BogusAnswers: r.bogusAnswers.Load(), ErrorReports: r.reports.begun.Load(),
		Intercepted: r.rootPath.intercepted.Load(), FallingBack: r.rootPath.blocked.Load(), Flooded: r.shares.floods.zones(),
	}
}

// A Server is what is known of one upstream address.
type Server struct {
	Addr     netip.AddrPort
	Protocol Protocol      // how an unsealed query would go
	RTT      time.Duration // zero if it has never answered
	Failures int           // in a row
	Sent     Traffic
}

// Servers lists the addresses that have been asked lately.
func (r *Resolver) Servers() []Server {
	var list []Server
	for _, s := range r.upstream.Servers() {
		list = append(list, Server{s.Addr, Protocol(s.Protocol), s.RTT, s.Failures, trafficOf(s.Sent)})
	}
	return list
}
