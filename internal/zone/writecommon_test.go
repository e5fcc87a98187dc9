package zone

import (
	"slices"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

func TestCommonDataIsWrittenAsAnyOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := func(n int) []byte { return rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "bytes") }
		var name []byte
		for _, label := range rapid.SliceOfN(rapid.StringMatching(`[aZ9_-]{1,3}[a.@ ]?`), 0, 3).Draw(t, "labels") {
			name = append(append(name, byte(len(label))), label...)
		}
		name = append(name, 0)
		for rrtype, rdata := range map[uint16][]byte{
			dns.TypeA: random(4), dns.TypeAAAA: random(16), dns.TypeNS: name, dns.TypePTR: slices.Concat(name, random(1)),
			dns.TypeDS:    slices.Concat(random(3), []byte{dns.SHA256}, random(32)),
			dns.TypeRRSIG: slices.Concat([]byte{0}, random(17), name, random(rapid.IntRange(0, 5).Draw(t, "length"))),
		} {
			if got, ok := appendCommonData(nil, rrtype, rdata); ok && string(got) != formatData(rrtype, rdata) {
				t.Fatalf("got %s, want %s", got, formatData(rrtype, rdata))
			}
		}
	})
}
