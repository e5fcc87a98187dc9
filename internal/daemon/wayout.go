package daemon

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// wayOut is the signs that this host can reach the Internet's DNS: sound replies from the servers of the root
// or of a top-level zone, or from the forwarders that stand in for them. Lower zones and forwarded ones say
// nothing either way, since their servers may be dead, or in the same house.
type wayOut struct {
	heard    atomic.Bool                  // since the watcher last looked
	topLevel atomic.Pointer[dnswire.Name] // the latest such zone to answer
	dead     atomic.Bool                  // for readiness.max-outage
}

func (w *wayOut) observe(x resolver.Exchange) {
	if x.Reply == nil || x.Reply.Rcode != dns.RcodeSuccess && x.Reply.Rcode != dns.RcodeNameError {
		return
	}
	switch {
	case x.Zone == dnswire.Root:
		w.heard.Store(true)
	case x.Zone.Labels() == 1 && x.Listed == nil:
		w.heard.Store(true)
		w.topLevel.Store(new(x.Zone))
	}
}

// A wayOutWatcher decides when the way out is dead. Whenever it has had no sign for a while it asks for
// one itself, so an idle instance stays ready, and one that gets no more queries can become ready again.
type wayOutWatcher struct {
	queryPath *queryPath
	state     func() *state
	log       *zap.Logger
}

func (w wayOutWatcher) run(ctx context.Context) {
	var probes sync.WaitGroup // they overlap, since one may wait for longer than the limit
	defer probes.Wait()
	var askedAt time.Time // when the first of the probes that are still unanswered began
	for {
		limit := w.state().config.settings.Readiness.MaxOutage
		select {
		case <-ctx.Done():
			return
		case <-time.After(lookInterval(limit)):
		}
		switch heard := w.queryPath.wayOut.heard.Swap(false); {
		case heard, limit == 0:
			askedAt = time.Time{}
			w.setDead(false)
		case askedAt.IsZero():
			askedAt = time.Now()
			probes.Go(func() { w.queryPath.resolver.Reachable(ctx) })
		default:
			w.setDead(w.queryPath.wayOut.dead.Load() || time.Since(askedAt) >= limit)
			probes.Go(func() { w.queryPath.resolver.Reachable(ctx) })
			probes.Go(func() { w.askTopLevel(ctx) })
		}
	}
}

// lookInterval leaves time for a few probes within the limit.
func lookInterval(limit time.Duration) time.Duration {
	const least, most = 250 * time.Millisecond, 5 * time.Second
	if limit == 0 {
		return most
	}
	return min(max(limit/4, least), most)
}

// askTopLevel finds the way out where only the root's servers are out of reach, and a local copy of the
// root or the fallback forwarders make up for them.
func (w wayOutWatcher) askTopLevel(ctx context.Context) {
	q := dnswire.Question{Name: dnswire.MustName("com."), Type: dns.TypeSOA}
	if zone := w.queryPath.wayOut.topLevel.Load(); zone != nil {
		q.Name = *zone
	}
	_, _ = w.queryPath.resolver.Refresh(ctx, q) // wayOut observes the reply
}

func (w wayOutWatcher) setDead(dead bool) {
	switch was := w.queryPath.wayOut.dead.Swap(dead); {
	case dead && !was:
		w.log.Warn("the way out has been dead for readiness.max-outage: not ready until it works again")
	case was && !dead:
		w.log.Info("readiness no longer waits for the way out")
	}
}
