package resolver

import (
	"slices"
	"testing"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
)

func TestARememberedChoiceOfKeysIsForOneSetAndOneServer(t *testing.T) {
	record := func(scheme dnsenc.Scheme, servers string) []byte {
		key, err := dnsenc.GenerateKey(scheme, 0, dnswire.MustName(servers))
		if err != nil {
			t.Fatal(err)
		}
		return key.NSK().RDATA()
	}
	a, b, large := record(dnsenc.X25519, "a.example."), record(dnsenc.X25519, "b.example."), record(dnsenc.MLKEM768X25519, ".")
	choices := newKeyChoices()
	for range 2 {
		for i, rdatas := range [][][]byte{{a}, {b}, {a, b}, {slices.Concat(a, b)}, {a, large, large, large}} {
			set := keySet{rdatas: rdatas, choices: choices}
			for _, server := range []dnswire.Name{dnswire.MustName("a.example."), dnswire.MustName("b.example.")} {
				got, want := set.covering(server), dnsenc.Choose(rdatas, server)
				if !slices.EqualFunc(got, want, func(x, y *dnsenc.NSK) bool { return x.ID == y.ID }) {
					t.Errorf("set %d gives %v for %s, want %v", i, got, server, want)
				}
			}
		}
	}
	if n := len(choices.Keys()); n != 8 {
		t.Errorf("%d choices are remembered, want all but the large set's", n)
	}
}
