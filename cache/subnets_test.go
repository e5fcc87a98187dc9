package cache

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func addressOf(name string, scope *dnswire.Scope) *dnswire.Answer {
	q := dnswire.Question{Name: dnswire.MustName(name), Type: dns.TypeA}
	return &dnswire.Answer{
		Question: q, Status: dnswire.Insecure, Zone: dnswire.Root, Scope: scope,
		Records: []dnswire.RRset{{Name: q.Name, Type: q.Type, Data: [][]byte{{192, 0, 2, 1}}}},
	}
}

func nthScope(n int) *dnswire.Scope {
	return &dnswire.Scope{Subnet: netip.PrefixFrom(netip.AddrFrom4([4]byte{198, byte(n >> 8), byte(n), 0}), 24), Bits: 24}
}

func TestSubnetsCrowdOutNothingElse(t *testing.T) {
	const size, others = 4 << 20, 5000
	c, now := New(Config{Size: size}), time.Now()
	for n := range others {
		c.Put(addressOf(fmt.Sprintf("n%d.example.", n), nil), 60, now)
	}
	quiet := addressOf("quiet.cdn.example.", nthScope(0))
	c.Put(quiet, 60, now)
	for n := range 20_000 {
		c.Put(addressOf("busy.cdn.example.", nthScope(n)), 60, now)
	}
	if got, want := c.Usage().Entries, others+1+defaultScopesPerName; got != want || !c.GetFor(quiet.Question, quiet.Scope.Subnet, now).Fresh() {
		t.Errorf("after one name's flood there are %d entries, want %d with the quiet name's among them", got, want)
	}
	for n := range 20_000 {
		c.Put(addressOf(fmt.Sprintf("n%d.cdn.example.", n%500), nthScope(n)), 60, now)
	}
	for n := range others {
		if !c.Get(addressOf(fmt.Sprintf("n%d.example.", n), nil).Question, now).Fresh() {
			t.Fatalf("many names' subnets have pushed out name %d", n)
		}
	}
	for n := range 100_000 {
		c.Put(addressOf(fmt.Sprintf("m%d.example.", n), nil), 60, now)
	}
	if used := c.Usage().Bytes; used > size {
		t.Errorf("%d bytes are in use, in a cache of %d", used, size)
	}
	c.Flush(Scope{dnswire.Root, true})
	if entries, lent := c.Usage().Entries, c.store.Lent.Load(); entries != 0 || lent != 0 {
		t.Errorf("a flush has left %d entries, and %d bytes on loan", entries, lent)
	}
}

func TestAnswersForSubnetsAreListedAndFlushed(t *testing.T) {
	c, now := New(Config{}), time.Now()
	a, other := addressOf("www.cdn.example.", nthScope(1)), addressOf("img.cdn.example.", nthScope(1))
	c.Put(a, 60, now)
	c.Put(other, 60, now)
	if hits := c.List(Scope{Name: a.Name}, 10, now); len(hits) != 1 || *hits[0].Scope != *a.Scope {
		t.Errorf("listed %v, want the one answer with its scope", hits)
	}
	if n := c.Flush(Scope{Name: a.Name}); n != 1 || c.HasScopes(a.Name) || !c.HasScopes(other.Name) {
		t.Errorf("flushed %d entries, want that name's alone", n)
	}
}

func TestAnAnswerWithNoTTLDropsItsSubnetsStaleOne(t *testing.T) {
	c, now := New(Config{}), time.Now()
	a, other := addressOf("www.cdn.example.", nthScope(1)), addressOf("www.cdn.example.", nthScope(2))
	c.Put(a, 60, now.Add(-time.Hour))
	c.Put(other, 60, now.Add(-time.Hour))
	c.Put(a, 0, now)
	if c.GetFor(a.Question, a.Scope.Subnet, now).Answer != nil || c.GetFor(a.Question, other.Scope.Subnet, now).Answer == nil {
		t.Error("want only the other subnet's stale answer left")
	}
}
