package cache

import (
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func proof(zone dnswire.Name, n int) []dnswire.RRset {
	return []dnswire.RRset{{Name: zone.Child(fmt.Sprint(n)), Type: dns.TypeNSEC, TTL: 60, Data: [][]byte{make([]byte, n%50)}}}
}

// The test ends only if these calls do, with every lock held.
func TestChainsAndSubnetsAreReadWithoutALock(t *testing.T) {
	c, zone := New(Config{Size: minSize}), name("example.")
	scoped := addressOf("cdn.example.", nthScope(1))
	c.Put(scoped, 60, noon)
	c.PutProofs(zone, proof(zone, 1), noon)
	z, _ := c.chains.zones.peek(zone)
	z.mu.Lock()
	c.chains.mu.Lock()
	c.subnets.shards[0].mu.Lock()

	c.PutProofs(zone, proof(zone, 1), noon) // which is known already
	chain, _ := c.Chain(scoped.Name, noon)
	_, proved := chain.Preceding(scoped.Name)
	if !proved || !c.HasScopes(scoped.Name) || !c.GetFor(scoped.Question, scoped.Scope.Subnet, noon).Fresh() {
		t.Error("the proof or the answer was not found")
	}
}

func TestALookupThatFindsNothingAllocatesNothing(t *testing.T) {
	c, a := New(Config{}), addressOf("www.example.", nthScope(1))
	c.Put(a, 60, noon)
	c.PutProofs(name("test."), proof(name("test."), 1), noon)
	other := nthScope(2).Subnet
	if n := testing.AllocsPerRun(10, func() {
		c.GetFor(a.Question, other, noon)
		c.Delegation(a.Name, noon)
		c.Chain(a.Name, noon)
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestTheAccountsHoldAfterManyThreads(t *testing.T) {
	const size = 600 << 10
	c := New(Config{Size: size})
	c.LimitScopes(8)
	var threads sync.WaitGroup
	for seed := range uint64(4) {
		threads.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for step := range 4000 {
				zone, n := name(fmt.Sprintf("zone%d.", random.IntN(1+random.IntN(200)))), random.IntN(500)
				plain, scoped := addressOf(zone.Child(fmt.Sprint(n)).String(), nil), addressOf(zone.String(), nthScope(n%20))
				for _, a := range []*dnswire.Answer{plain, scoped} {
					a.Records[0].Data = [][]byte{[]byte(a.Name), make([]byte, n)}
					hit := c.GetFor(a.Question, scoped.Scope.Subnet, noon)
					if hit.Answer != nil && (string(hit.Records[0].Data[0]) != string(a.Name) || hit.Scope != nil && *hit.Scope != *scoped.Scope) {
						t.Errorf("%s has the answer %+v", a.Name, hit.Answer)
					}
					c.Put(a, 60, noon)
				}
				c.PutProofs(zone, proof(zone, n), noon)
				if chain, ok := c.Chain(plain.Name, noon); ok {
					if set, ok := chain.Preceding(plain.Name); ok && !set.Name.Below(zone) {
						t.Errorf("%s is in the chain of %s", set.Name, zone)
					}
				}
				switch step % 1000 {
				case 100, 200:
					c.Flush(Scope{zone, n%2 == 0})
				case 300:
					c.List(everything, 1000, noon)
				case 400:
					_ = c.Save(io.Discard, settings)
				}
				if seed == 0 && step == 2000 {
					c.Flush(everything)
				}
			}
		})
	}
	threads.Wait()

	proofs := 0
	for _, z := range c.chains.zones.all() {
		proofs += z.current.Load().bytes
	}
	u, listed := c.Usage(), len(c.List(everything, size, noon))
	if u.Entries != listed || int64(proofs) != c.chains.bytes.Load() || proofs > c.chains.limit {
		t.Errorf("it counts %d entries and %d bytes of proofs, and has %d and %d", u.Entries, c.chains.bytes.Load(), listed, proofs)
	}
	c.Flush(everything)
	if c.Usage() != (Usage{}) {
		t.Errorf("a flush has left %+v", c.Usage())
	}
}
