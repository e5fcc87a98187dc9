package server_test

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/server"
)

// Clients vary the type, the listener and the protocol, and damage some queries, while the settings are renewed.
func TestEveryBreakdownAddsUpToTheReplies(t *testing.T) {
	const clients, each = 4, 1500
	r := newRig(t)
	addresses := []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:53"), netip.MustParseAddrPort("[::1]:53")}
	renew := func() {
		settings := *r.Settings()
		settings.Listeners = addresses
		r.Reconfigure(&settings)
	}
	renew()
	var wg sync.WaitGroup
	for client := range uint64(clients) {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(client, 1))
			for i := range each {
				m := query([]string{"www.signed. A", "no.www.signed. AAAA", "www.plain. A", "www.expired. A", "www.refusing. A"}[random.IntN(5)])
				if random.IntN(20) == 0 {
					m.Question.Type = uint16(random.Uint32())
				}
				req := request(m, transport.Protocol(random.IntN(int(transport.QUIC)+1)))
				req.Listener = addresses[random.IntN(len(addresses))]
				if random.IntN(20) == 0 {
					req.Wire = req.Wire[:len(req.Wire)-1-random.IntN(15)]
				}
				r.exchange(req)
				if client == 0 && i%100 == 0 {
					renew()
				}
			}
		})
	}
	wg.Wait()

	stats, sums := r.Stats(), map[string]uint64{}
	sums["latency"] = stats.Latency.Count
	var failed, explained uint64
	for _, replies := range stats.Replies {
		sums["replies"] += replies.Count
		if replies.Rcode == "SERVFAIL" {
			failed += replies.Count
		}
		if replies.Source == server.Rejected { // these have no view
			sums["views"] += replies.Count
		}
	}
	for _, replies := range stats.Views {
		sums["views"] += replies.Count
	}
	for _, replies := range stats.Listeners {
		sums["listeners"] += replies.Count
	}
	for _, n := range stats.Types {
		sums["types"] += n
	}
	for _, n := range stats.Verdicts {
		sums["verdicts"] += n
	}
	for _, n := range stats.Failures {
		explained += n
	}
	for _, name := range []string{"replies", "latency", "views", "listeners", "types", "verdicts"} {
		if sums[name] != clients*each {
			t.Errorf("the %s add up to %d, want %d", name, sums[name], clients*each)
		}
	}
	if failed == 0 || explained != failed || len(stats.Types) != 16 {
		t.Errorf("%d failures, %d of them with a reason, and %d types", failed, explained, len(stats.Types))
	}
}
