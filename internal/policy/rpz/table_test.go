package rpz

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func TestChangingOneRuleOftenLeavesItsChainShort(t *testing.T) {
	version := func(i byte) record {
		return appendRecord(nil, dnswire.MustName("a"), dns.TypeA, 1, []byte{10, 0, 0, i})
	}
	rules := newTable(0, 0)
	rules.add(version(0))
	for i := range byte(100) {
		rules.add(version(i + 1))
		rules.remove(version(i + 1))
	}
	if others := rules.add(version(200)); others != 1 {
		t.Errorf("%d other records are left, want 1", others)
	}
	links := 0
	for start := *rules.slot(version(0).owner()); start != 0; start = be.Uint32(rules.entries[start-linkLen:]) {
		links++
	}
	if links > 3 {
		t.Errorf("a look-up passes %d records", links)
	}
}
