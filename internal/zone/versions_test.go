package zone_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// randomName draws from a few names that nest, or from so many that they fill several pages and runs.
func randomName(random *rand.Rand) string {
	if random.IntN(2) == 0 {
		return fmt.Sprintf("long-common-prefix-%d", random.IntN(3000))
	}
	labels := make([]string, 1+random.IntN(3))
	for i := range labels {
		labels[i] = []string{"a", "b", "*", `a\000`, `\001`, `\000`}[random.IntN(6)]
	}
	return strings.Join(labels, ".")
}

func randomRecord(random *rand.Rand) dnswire.RRset {
	if random.IntN(300) == 0 {
		return record(fmt.Sprintf("@ NSEC3PARAM 1 0 %d -", random.IntN(2)))
	}
	kinds := []string{
		"A 192.0.2.1", "A 192.0.2.2", "NS a", "NS A", "CNAME b", "DNAME other.", "NSEC a A", `TYPE61440 \# 0`,
		"RRSIG A 15 2 60 20300101000000 20290101000000 1 example. AAAA",
		"NSEC3 1 0 0 - 00000000000000000000000000000000 A", "NSEC3 1 0 1 - 00000000000000000000000000000000 A",
	}
	return record(fmt.Sprint(randomName(random), " ", 60+random.IntN(2), " ", kinds[random.IntN(len(kinds))]))
}

func TestAnEditedZoneEqualsOneBuiltFromScratch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	z := must(zone.Parse("@ SOA ns admin 1 1 1 1 1\n@ NSEC a SOA", origin, dnswire.Covert{}))
	for round := range 20 {
		before, b := text(z), z.Edit()
		for range 1 << (round * 5 % 12) {
			switch set := randomRecord(random); {
			case random.IntN(20) > round:
				_ = b.Add(set) // some clash with a CNAME
			case random.IntN(2) == 0 || set.Name == origin:
				b.Remove(set)
			default:
				b.RemoveName(set.Name)
			}
		}
		next := must(b.Zone())
		if text(z) != before {
			t.Fatalf("round %d: the old version has changed", round)
		}
		if !slices.IsSortedFunc(slices.Collect(next.Owners()), dnswire.Name.Compare) {
			t.Fatalf("round %d: the owners are out of order", round)
		}
		after := text(next)
		scratch := must(zone.Parse(after, origin, dnswire.Covert{}))
		if scratch.Fingerprint() != next.Fingerprint() || scratch.Size() != next.Size() || (next.Fingerprint() == z.Fingerprint()) != (after == before) {
			t.Fatalf("round %d: the fingerprint or the size is wrong", round)
		}
		for range 300 {
			q := dnswire.Question{Name: dnswire.MustName(randomName(random) + ".example."), Type: dns.TypeA}
			if got, want := next.LookupCovert(q, true).Append(nil), scratch.LookupCovert(q, true).Append(nil); !slices.Equal(got, want) {
				t.Fatalf("round %d: %s has another answer", round, q)
			}
		}
		for _, target := range []*zone.Zone{next, scratch} { // with shared parts, and without
			if changed := applyChanges(z, slices.Collect(target.Changes(z))); changed.Fingerprint() != next.Fingerprint() {
				t.Fatalf("round %d: the changes lead to another zone", round)
			}
		}
		z = next
	}
}

func applyChanges(z *zone.Zone, changes []zone.Change) *zone.Zone {
	b := z.Edit()
	for _, c := range changes {
		if !c.Added {
			b.Remove(c.Record)
		}
	}
	for _, c := range changes {
		if c.Added {
			must(0, b.Add(c.Record))
		}
	}
	return must(b.Zone())
}

func TestALongSetDropsRepeatsAndKeepsItsLimit(t *testing.T) {
	const soa = "@ SOA ns admin 1 1 1 1 1\n"
	z := must(zone.Parse(soa+"$GENERATE 1-200 @ NS ns$\n$GENERATE 1-201 @ NS NS$\n", origin, dnswire.Covert{}))
	if set, _ := z.Find(origin, dns.TypeNS); len(set.Data) != 201 {
		t.Errorf("%d records", len(set.Data))
	}
	_, err := zone.Parse(soa+"$GENERATE 1-2400 @ AAAA ::$\n", origin, dnswire.Covert{})
	if err == nil || !strings.Contains(err.Error(), "too large for any DNS message") {
		t.Errorf("a set of 66 KiB: %v", err)
	}
}

func TestADelegationCostsNothingForTheNamesBelowIt(t *testing.T) {
	z := must(zone.Parse("@ SOA ns root 1 1 1 1 1\n$GENERATE 1-5000 h$.sub A 192.0.2.1", origin, dnswire.Covert{}))
	cut := record("sub 1 NS ns")
	allocations := testing.AllocsPerRun(1, func() {
		b := z.Edit()
		if err := b.Add(cut); err != nil || !must(b.Zone()).Occluded(cut.Name.Child("h1")) {
			t.Error("the names below are not occluded", err)
		}
	})
	if allocations > 200 {
		t.Errorf("%v allocations", allocations)
	}
}
