// Package latency counts waiting times in the buckets that all of sotto's histograms share.
// It reads no clock. Start at [Histogram].
package latency

import (
	"slices"
	"sync/atomic"
	"time"
)

// bounds are the upper bounds of the buckets.
var bounds = [...]time.Duration{
	time.Millisecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond, time.Second, 2 * time.Second, 5 * time.Second,
}

// A Histogram is safe for concurrent use, and takes no lock.
type Histogram struct {
	buckets      [len(bounds) + 1]atomic.Uint64
	microseconds atomic.Int64 // nanoseconds would overflow within weeks, when thousands wait at once
}

// Observe counts one wait.
func (h *Histogram) Observe(d time.Duration) {
	bucket, _ := slices.BinarySearch(bounds[:], d)
	h.buckets[bucket].Add(1)
	if d > 0 {
		h.microseconds.Add(d.Microseconds())
	}
}

// Counts is a reading of some histograms, summed.
type Counts struct {
	Count   uint64
	Seconds float64
	within  [len(bounds)]uint64
}

// Add adds what h has counted so far.
func (c *Counts) Add(h *Histogram) {
	var sum uint64
	for i := range bounds {
		sum += h.buckets[i].Load()
		c.within[i] += sum
	}
	c.Count += sum + h.buckets[len(bounds)].Load()
	c.Seconds += float64(h.microseconds.Load()) / 1e6
}

// AddInstant adds n events that did not wait.
func (c *Counts) AddInstant(n uint64) {
	c.Count += n
	for i := range c.within {
		c.within[i] += n
	}
}

// Buckets returns, for each bound in seconds, how many waits were no longer.
func (c *Counts) Buckets() map[float64]uint64 {
	buckets := make(map[float64]uint64, len(bounds))
	for i, bound := range bounds {
		buckets[bound.Seconds()] = c.within[i]
	}
	return buckets
}
