package cache

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func TestChainFindsThePrecedingRecord(t *testing.T) {
	c := New(Config{})
	c.PutProofs(dnswire.Root, sets(t, "example. 60 NSEC test. NS"), noon)
	c.PutProofs(name("example."), sets(t, soa, "x.example. 60 NSEC example. A", "m.example. 10 NSEC p.example. A",
		"c.example. 60 NSEC f.example. A", "d.example. 60 A 192.0.2.1", "outside.test. 60 NSEC z.test. A"), noon)

	chain, _ := c.Chain(name("deep.below.example."), after(10))
	if set, ok := chain.SOA(); chain.Zone != name("example.") || !ok || set.TTL != 50 {
		t.Fatalf("the chain is %s's, with the SOA %+v", chain.Zone, set)
	}
	for owner, want := range map[string]string{
		"c.example.": "c.example.", "e.example.": "c.example.", "z.c.example.": "c.example.", "z.example.": "x.example.",
		"a.example.": "x.example.", // before the first comes the last
		"n.example.": "",           // m has expired, and c does not stand in for it
	} {
		if set, ok := chain.Preceding(name(owner)); ok != (want != "") || ok && (set.Name != name(want) || set.TTL != 50) {
			t.Errorf("before %s is %+v, want %q", owner, set, want)
		}
	}
	if chain, _ := c.Chain(name("other."), noon); chain.Zone != dnswire.Root {
		t.Errorf("a name in the root has the chain of %s", chain.Zone)
	}
}

func TestChainStartsAfreshWhenAZoneIsSignedAnew(t *testing.T) {
	const hash = "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom"
	c := New(Config{})
	for i, rdata := range []string{"NSEC example. A", "NSEC3 1 0 0 - " + hash, "NSEC3 1 0 0 AB " + hash, "NSEC3 1 0 1 AB " + hash, "NSEC example. A"} {
		fresh := sets(t, fmt.Sprintf("%d.example. 60 %s", i, rdata))
		c.PutProofs(name("example."), fresh, noon)
		chain, _ := c.Chain(name("example."), noon)
		if set, _ := chain.Preceding(name("example.")); set.Name != fresh[0].Name || chain.chain.count != 1 {
			t.Errorf("%s shares its chain with a record of other parameters", rdata)
		}
	}
}

func TestChainsStayWithinTheirShare(t *testing.T) {
	const size = 256 << 10
	c, busy := New(Config{Size: size}), name("busy.")
	for i := range 5000 {
		for _, zone := range []dnswire.Name{busy, name(fmt.Sprintf("zone%d.", i))} {
			c.PutProofs(zone, []dnswire.RRset{
				{Name: zone, Type: dns.TypeSOA, TTL: 60, Data: [][]byte{make([]byte, i%50)}},
				{Name: zone.Child(fmt.Sprint(i % 700)), Type: dns.TypeNSEC, TTL: 60, Data: [][]byte{make([]byte, i%300)}},
			}, noon)
		}
		if used := c.Usage().Bytes; used > size/chainShare {
			t.Fatalf("chains take %d bytes", used)
		}
	}
	for zone, want := range map[dnswire.Name]bool{busy: true, name("zone4999."): true, name("zone0."): false} {
		if _, ok := c.Chain(zone, noon); ok != want {
			t.Errorf("%s has a chain: %t", zone, ok)
		}
	}
	c.Flush(everything)
	if c.Usage().Bytes != 0 {
		t.Errorf("no chains take %d bytes", c.Usage().Bytes)
	}
}

func TestLinksAgreeWithASortedList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	owner := func() dnswire.Name { return dnswire.Root.Child(fmt.Sprint(random.IntN(8 * maxPage))) }
	var ls links
	model := map[dnswire.Name]*link{}
	for step := range 5000 {
		old, oldContents := ls, slices.Concat(ls...)
		var gone *link
		if growing := step < 2500; len(ls) == 0 || growing == (random.IntN(4) > 0) {
			l := &link{set: dnswire.RRset{Name: owner()}}
			ls, gone = ls.with(l)
			if gone != model[l.set.Name] {
				t.Fatalf("step %d: %s replaced %v", step, l.set.Name, gone)
			}
			model[l.set.Name] = l
		} else {
			ls, gone = ls.withoutAny()
			delete(model, gone.set.Name)
		}
		if !slices.Equal(slices.Concat(old...), oldContents) {
			t.Fatalf("step %d changed the version before", step)
		}
		if step%10 != 0 || len(model) == 0 {
			continue
		}
		sorted := slices.SortedFunc(maps.Values(model), func(a, b *link) int { return a.set.Name.Compare(b.set.Name) })
		sought, want := owner(), sorted[len(sorted)-1]
		if step%100 == 0 {
			sought = dnswire.Root // which is before them all
		}
		for _, l := range sorted {
			if l.set.Name.Compare(sought) <= 0 {
				want = l
			}
		}
		if got := ls.preceding(sought); got != want || !slices.Equal(slices.Concat(ls...), sorted) {
			t.Fatalf("step %d: of %d links, %s precedes %s; want %s of %d", step, len(slices.Concat(ls...)), got.set.Name, sought, want.set.Name, len(sorted))
		}
	}
}

func TestAProofGivesWayToOneThatDiffersInAnything(t *testing.T) {
	c, zone := New(Config{}), name("example.")
	for _, records := range [][]string{
		{"a.example. 60 NSEC c.example. A"},
		{"a.example. 60 NSEC b.example. A"},
		{"a.example. 30 NSEC b.example. A"},
		{"a.example. 30 NSEC b.example. A", "a.example. 30 RRSIG NSEC" + signature},
		{"aa.example. 30 NSEC b.example. A", "aa.example. 30 RRSIG NSEC" + signature},
	} {
		want := sets(t, records...)
		c.PutProofs(zone, want, noon)
		chain, _ := c.Chain(zone, noon)
		if got, _ := chain.Preceding(want[0].Name); !reflect.DeepEqual(got, want[0]) {
			t.Errorf("got %+v, want %q", got, records)
		}
	}
}
