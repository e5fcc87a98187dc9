package resolver

import (
	"fmt"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// Requests of a generation that began any sooner could follow the delegations that the flush has yet to hide,
// and cache what those lead to.
func TestAFlushThatWaitsForAnotherBeginsItsGenerationAfterwards(t *testing.T) {
	r, err := New(Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	large, now := dnswire.MustName("large."), time.Now()
	for i := range 20_000 {
		r.cache.PutDelegation(&cache.Delegation{Zone: large.Child(fmt.Sprint(i))}, 60, now)
	}
	var flushes sync.WaitGroup
	defer flushes.Wait()

	flushes.Go(func() { r.Flush(cache.Scope{Name: large, Tree: true}) })
	for r.cache.HasDelegation(large.Child("0"), now) {
		runtime.Gosched()
	}
	first := r.current.Load()
	flushes.Go(func() { r.Flush(cache.Scope{Name: dnswire.MustName("other.")}) })
	for r.current.Load() == first {
		runtime.Gosched()
	}
	if left := r.cache.Usage().Entries; left > 0 {
		t.Errorf("it began while the other flush had %d entries to go", left)
	}
}
