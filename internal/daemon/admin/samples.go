package admin

import (
	"slices"
	"sync"
	"time"
)

const (
	sampleEvery = 2 * time.Second
	maxSamples  = 151 // five minutes, and the reading that they start from
)

// A sample is one reading of the counters. The page charts the differences between them.
type sample struct {
	Queries
	At          float64 `json:"at"` // seconds, by a clock that is never set
	Waited      uint64  `json:"waited"`
	WaitSeconds float64 `json:"wait_seconds"`
}

// samples let the charts be full as soon as the page opens.
type samples struct {
	mu   sync.Mutex
	list []sample
}

func (s *samples) add(at time.Duration, c Counters) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.list) == maxSamples {
		s.list = slices.Delete(s.list, 0, 1)
	}
	s.list = append(s.list, sample{c.Queries(), at.Seconds(), c.Server.Waits.Count, c.Server.Waits.Seconds})
}

func (s *samples) read() []sample {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.list)
}
