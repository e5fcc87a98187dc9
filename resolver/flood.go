package resolver

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// A zone is flooded once so many queries for new names have failed within one period, and fewer have
// been answered. It stays so until a period after the last such failure. A zone whose servers keep
// up never is, whatever it is asked.
const (
	floodFailures = 100
	floodPeriod   = 5 * time.Second
	maxWatched    = 1024
)

// floods watches the zones whose servers have failed lately.
type floods struct {
	watched *sharded.LRU[dnswire.Name, *floodWatch]
}

func newFloods() floods { return floods{sharded.NewLRU[dnswire.Name, *floodWatch](maxWatched)} }

// watchOf returns nil for a zone without trouble.
func (f floods) watchOf(zone dnswire.Name) *floodWatch {
	w, _ := f.watched.Peek(zone)
	return w
}

// noteFailure counts a failed query for a new name, and reports whether that begins a flood.
func (f floods) noteFailure(zone dnswire.Name) (begins bool) {
	w := f.watched.PeekOrNew(zone, func() *floodWatch { return new(floodWatch) })
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	if now.Sub(w.since) > floodPeriod {
		w.since, w.failed = now, 0
		w.answered.Store(0)
	}
	w.failed++
	if w.failed >= floodFailures && w.failed > w.answered.Load() {
		begins, w.until = !now.Before(w.until), now.Add(floodPeriod)
	}
	return begins
}

// zones lists those that are flooded.
func (f floods) zones() (zones []dnswire.Name) {
	for _, zone := range f.watched.Keys() {
		if f.watchOf(zone).flooded() {
			zones = append(zones, zone)
		}
	}
	slices.SortFunc(zones, dnswire.Name.Compare)
	return zones
}

// A floodWatch counts one zone's answers and failures in the current period. It may be nil.
type floodWatch struct {
	answered atomic.Int64

	mu     sync.Mutex // guards all below
	failed int64
	since  time.Time // the start of the period
	until  time.Time // the end of the flood
}

func (w *floodWatch) noteAnswer() {
	if w != nil {
		w.answered.Add(1)
	}
}

func (w *floodWatch) flooded() bool {
	if w == nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return time.Now().Before(w.until)
}
