package latency

import (
	"testing"
	"time"
)

func TestBucketsAreCumulativeAndIncludeTheirBounds(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{-time.Hour, time.Millisecond, 499 * time.Millisecond, time.Minute} {
		h.Observe(d)
	}
	var c Counts
	c.Add(&h)
	c.AddInstant(10)
	if b := c.Buckets(); c.Count != 14 || c.Seconds != 60.5 || b[0.001] != 12 || b[0.25] != 12 || b[0.5] != 13 || b[5] != 13 {
		t.Errorf("%d waits of %v s in all: %v", c.Count, c.Seconds, b)
	}
}
