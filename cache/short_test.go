package cache

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/store"
)

func TestTheShortFormLosesNothing(t *testing.T) {
	data := rapid.SliceOfN(rapid.Byte(), 0, 200)
	rapid.Check(t, func(t *rapid.T) {
		q := dnswire.Question{Name: name("www.example."), Type: rapid.SampledFrom([]uint16{dns.TypeA, dns.TypeCAA}).Draw(t, "type")}
		zone := q.Name.Suffix(rapid.IntRange(0, 2).Draw(t, "labels of the zone"))
		set := dnswire.RRset{Name: q.Name, Type: q.Type, Data: rapid.SliceOfN(data, 1, 3).Draw(t, "data")}
		sig := dnswire.RRSIG{Covered: q.Type, Algorithm: 13, KeyTag: 4711, Signer: zone}
		for _, sig.Signature = range rapid.SliceOfN(data, 0, 2).Draw(t, "signatures") {
			set.Sigs = append(set.Sigs, sig.Append(nil))
		}
		status := dnswire.Status(rapid.IntRange(0, 3).Draw(t, "status"))
		signed := func(sig []byte) func(*dnswire.Answer) {
			return func(a *dnswire.Answer) { a.Records[0].Sigs = append(slices.Clone(set.Sigs), sig) }
		}
		for oddity, change := range map[string]func(*dnswire.Answer){
			"":                   func(*dnswire.Answer) {},
			"another owner":      func(a *dnswire.Answer) { a.Records[0].Name = q.Name.Parent() },
			"another type":       func(a *dnswire.Answer) { a.Records[0].Type = dns.TypeCNAME },
			"no zone":            func(a *dnswire.Answer) { a.Zone = "" },
			"a zone elsewhere":   func(a *dnswire.Answer) { a.Zone = name("test.") },
			"two sets":           func(a *dnswire.Answer) { a.Records = append(a.Records, set) },
			"an authority":       func(a *dnswire.Answer) { a.Authority = a.Records },
			"a reason":           func(a *dnswire.Answer) { a.Reason = &dnswire.Error{Reason: "some"} },
			"a cut signature":    signed(sig.Append(nil)[:sigSigner-1]),
			"another signer":     signed(dnswire.RRSIG{Covered: q.Type, Signer: name("test.")}.Append(nil)),
			"another set signed": signed(dnswire.RRSIG{Covered: dns.TypeMX, Signer: zone}.Append(nil)),
		} {
			a := &dnswire.Answer{Question: q, Zone: zone, Status: status, Records: []dnswire.RRset{set}}
			change(a)
			var buf cachekey.Buffer
			stored := store.Entry{Key: answers.key(&buf, q), Value: encoder(nil).storedAnswer(a)}
			got, want := encoder(nil).fullValue(stored), AppendAnswer(nil, a)
			if !bytes.Equal(got, want) || oddity == "" && len(stored.Value) >= len(want) {
				t.Fatalf("%q: stored %x\ngot  %x\nwant %x", oddity, stored.Value, got, want)
			}
		}
	})
}

func TestAnAddressTakesFewBytes(t *testing.T) {
	const names = 100_000
	c := New(Config{})
	for i := range names {
		c.Put(addressOf(fmt.Sprintf("host%05d.example.", i), nil), 3600, noon)
	}
	if u := c.Usage(); u.Entries != names || u.Bytes > 60*names {
		t.Errorf("%d entries take %d bytes", u.Entries, u.Bytes)
	}
}
