package envelope

import (
	"context"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/time/rate"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/ratelimit"
)

// Public-key work is counted in units of roughly 200 µs of a core. No operation costs less than one.
const (
	unitsPerCore      = 2000 // each second, for UDP and again for TCP
	udpUnitsPerPrefix = 500
)

func costOf(s dnsenc.Scheme) int {
	switch s {
	case dnsenc.MLKEM768X25519:
		return 2
	case dnsenc.RSA2048:
		return 6
	case dnsenc.RSA4096:
		return 30
	}
	return 1
}

// A budget rations the public-key work for one kind of transport. UDP and TCP each have their own, so
// that forged packets cannot lock out a client that can complete a handshake.
type budget struct {
	budgetLimits
	all      *rate.Limiter
	prefixes *ratelimit.Table[netip.Prefix]
	epoch    time.Time

	queue   ratelimit.Pool[netip.Prefix] // the queries that wait or work, and so hold a worker
	running chan struct{}                // a place for each that works, which leaves cores for other queries
}

type budgetLimits struct {
	perPrefix int // units a second
	places    int // in the queue
	// How long a query may wait for its prefix's units, and then for everyone's. The second is the
	// longer, so that a prefix within its own limit outlasts a queue of others' queries.
	maxPrefixWait, maxGlobalWait time.Duration
}

func newUDPBudget() *budget {
	return newBudget(budgetLimits{perPrefix: udpUnitsPerPrefix, places: 256})
}

func newTCPBudget() *budget {
	return newBudget(budgetLimits{
		perPrefix: unitsPerCore * runtime.GOMAXPROCS(0) / 2, places: 512,
		maxPrefixWait: 100 * time.Millisecond, maxGlobalWait: time.Second,
	})
}

func newBudget(t budgetLimits) *budget {
	cores := runtime.GOMAXPROCS(0)
	return &budget{
		budgetLimits: t, all: rate.NewLimiter(rate.Limit(unitsPerCore*cores), unitsPerCore*cores),
		prefixes: ratelimit.NewTable[netip.Prefix](), epoch: time.Now(), running: make(chan struct{}, max(1, cores/3)),
	}
}

func (b *budget) rateOf(cost int) ratelimit.Rate {
	return ratelimit.PerSecond(b.perPrefix/cost, time.Second)
}

// hasRoom reports whether enter is likely to succeed at once. It spends nothing.
func (b *budget) hasRoom(client netip.Addr, cost int) bool {
	return b.prefixes.Allows(access.Network(client), b.rateOf(cost), time.Since(b.epoch)) &&
		b.queue.Total() < b.places && b.all.Tokens() >= float64(cost)
}

// enter pays for an operation and waits for its turn. If it reports true, the caller must call leave.
func (b *budget) enter(ctx context.Context, client netip.Addr, cost int) bool {
	prefix := access.Network(client)
	if !b.queue.Enter(prefix, b.places, b.places) {
		return false
	}
	if b.pay(ctx, prefix, cost) {
		select {
		case b.running <- struct{}{}:
			return true
		case <-ctx.Done():
		}
	}
	b.queue.Leave(prefix)
	return false
}

// pay charges the prefix first, so that one which is over its own limit takes nothing from the others.
func (b *budget) pay(ctx context.Context, prefix netip.Prefix, cost int) bool {
	wait, ok := b.prefixes.Reserve(prefix, b.rateOf(cost), time.Since(b.epoch), b.maxPrefixWait)
	if !ok || b.maxGlobalWait == 0 {
		return ok && b.all.AllowN(time.Now(), cost)
	}
	time.Sleep(wait)
	ctx, cancel := context.WithTimeout(ctx, b.maxGlobalWait)
	defer cancel()
	return b.all.WaitN(ctx, cost) == nil
}

func (b *budget) leave(client netip.Addr) {
	<-b.running
	b.queue.Leave(access.Network(client))
}
