package infra

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestOnlyABusyServersOrdinaryRepliesAreSampled(t *testing.T) {
	const usual = 10 * time.Millisecond
	for _, tc := range []struct {
		name        string
		inFlight    int
		after, took time.Duration
		counts      bool
	}{
		{"busy", 2, 0, usual / 2, false},
		{"alone", 1, 0, usual / 2, true},
		{"the next sample", 2, sampleEvery, usual / 2, true},
		{"slower than any", 2, 0, 2 * usual, true},
	} {
		c, about := New(), subjectAt("192.0.2.1:53")
		s := c.Server(about.To)
		c.Learn(Event{Subject: about, Outcome: Replied, Took: usual}, noon)
		for range tc.inFlight {
			s.Enter(tc.inFlight, noon)
		}
		c.Learn(Event{Subject: about, Outcome: Replied, Took: tc.took}, noon.Add(tc.after))
		if rtt := c.Facts(s, noon).RTT; (rtt != usual) != tc.counts {
			t.Errorf("%s: the round trip is now %s", tc.name, rtt)
		}
	}
}

func TestRefusedQueriesTakeNoPlaceFromThoseWithAHigherLimit(t *testing.T) {
	s := New().Server(subjectAt("192.0.2.1:53").To)
	s.Enter(1, noon)
	var flood sync.WaitGroup
	var over atomic.Bool
	defer flood.Wait()
	flood.Go(func() {
		defer over.Store(true)
		for range 5_000_000 {
			s.Enter(1, noon)
		}
	})
	for !over.Load() {
		if !s.Enter(2, noon) {
			t.Fatal("a query was refused while its place was free")
		}
		s.Leave()
	}
}
