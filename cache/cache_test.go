package cache

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

var (
	noon       = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	someServer = netip.MustParseAddr("2001:db8::53")
	everything = Scope{dnswire.Root, true}
)

const (
	soa       = "example. 60 SOA ns.example. admin.example. 1 2 3 4 60"
	signature = " 13 2 60 20270101000000 20260101000000 4711 example. c2lnbmVk"
)

func after(seconds int) time.Time { return noon.Add(time.Duration(seconds) * time.Second) }

func name(text string) dnswire.Name { return dnswire.MustName(text) }

func question(owner string, rrtype uint16) dnswire.Question {
	return dnswire.Question{Name: name(owner), Type: rrtype}
}

func sets(t testing.TB, lines ...string) []dnswire.RRset {
	t.Helper()
	rrs := make([]dns.RR, len(lines))
	for i, line := range lines {
		var err error
		rrs[i], err = dns.NewRR(line)
		if err != nil {
			t.Fatal(err)
		}
	}
	grouped, err := dnswire.Group(rrs...)
	if err != nil {
		t.Fatal(err)
	}
	return grouped
}

func address(owner string, status dnswire.Status) *dnswire.Answer {
	q := question(owner, dns.TypeA)
	return &dnswire.Answer{Question: q, Status: status, Records: []dnswire.RRset{{Name: q.Name, Type: q.Type, Data: [][]byte{{192, 0, 2, 1}}}}}
}

// everyKind has an answer of each kind and status, whose records have a TTL of 60.
func everyKind(t testing.TB) []*dnswire.Answer {
	zone := name("example.")
	return []*dnswire.Answer{{
		Question: question("www.example.", dns.TypeA), Zone: zone, Status: dnswire.Secure,
		Records: sets(t, "www.example. 60 A 192.0.2.1", "www.example. 60 A 192.0.2.2", "www.example. 60 RRSIG A"+signature),
	}, {
		Question: question("a.old.example.", dns.TypeMX), Kind: dnswire.Alias,
		Records: sets(t, "old.example. 60 DNAME new.test.", "a.old.example. 60 CNAME a.new.test."),
	}, {
		Question: question("child.example.", dns.TypeDS), Kind: dnswire.NoData, Zone: dnswire.Root, Status: dnswire.Insecure,
		UnsignedCut: true, Authority: sets(t, soa, "child.example. 60 NSEC www.example. NS"),
	}, {
		Question: question("gone.example.", Subtree), Kind: dnswire.NXDomain, Zone: zone, Status: dnswire.Bogus, Authority: sets(t, soa),
		Reason: &dnswire.Error{Code: dns.ExtendedErrorCodeNSECMissing, Zone: zone, Server: someServer, Reason: "no proof"},
	}}
}

func TestAnswersComeBackWhole(t *testing.T) {
	c := New(Config{})
	for _, a := range everyKind(t) {
		c.Put(a, 60, noon)
		clear(c.Get(a.Question, noon).Records) // a hit is the caller's own
		if got := c.Get(a.Question, noon).Answer; !reflect.DeepEqual(got, a) {
			t.Errorf("got  %+v\nwant %+v", got, a)
		}
	}
	if hit := c.Get(question("www.example.", dns.TypeAAAA), noon); hit.Answer != nil || hit.Fresh() {
		t.Errorf("another type has %+v", hit)
	}
}

func TestAnswersAge(t *testing.T) {
	c, a := New(Config{}), address("www.example.", dnswire.Secure)
	c.Put(a, 60, noon)
	for age, left := range map[int]int64{
		0: 60, 59: 1, 60: 0, 100: -40,
		-1:    60,  // the reader looked at the clock just before the writer did
		-3600: -60, // the clock was set back
	} {
		hit := c.Get(a.Question, after(age))
		if hit.Left != left || hit.Fresh() != (left > 0) || hit.Lifetime != 60 || int64(hit.TTL()) != max(left, 0) {
			t.Errorf("after %ds: %ds of %d are left, and the TTL is %d; want %d", age, hit.Left, hit.Lifetime, hit.TTL(), left)
		}
	}
}

func TestUncheckedDataReplacesOnlyWhatIsStale(t *testing.T) {
	c, unchecked := New(Config{}), address("www.example.", dnswire.Unchecked)
	c.Put(address("www.example.", dnswire.Secure), 60, noon)
	for i, want := range []dnswire.Status{dnswire.Secure, dnswire.Unchecked} {
		c.Put(unchecked, 60, after(59+i))
		if got := c.Get(unchecked.Question, after(59+i)).Status; got != want {
			t.Errorf("after %ds the answer is %v, want %v", 59+i, got, want)
		}
	}
}

func TestFailuresAreKeptApartFromAnswers(t *testing.T) {
	c, a := New(Config{}), address("www.example.", dnswire.Secure)
	why := dnswire.Errorf(dns.ExtendedErrorCodeNoReachableAuthority, name("example."), "silence")
	c.Put(a, 60, noon)
	c.PutFailure(&dnswire.Answer{Question: a.Question, Reason: why}, 5, noon)
	if hit := c.Failure(a.Question, noon); !hit.Fresh() || *hit.Reason != *why {
		t.Errorf("the failure is %+v", hit)
	}
	if both, limited := c.List(everything, 10, noon), c.List(everything, 1, noon); len(both) != 2 || len(limited) != 1 {
		t.Errorf("List gives %d entries, and %d when limited to one", len(both), len(limited))
	}
	c.ForgetFailures()
	if c.Failure(a.Question, noon).Answer != nil || len(c.List(everything, 10, noon)) != 1 || !c.Get(a.Question, noon).Fresh() {
		t.Error("ForgetFailures should drop the failure, and it alone")
	}
}

func TestASizeMayBeMoreThanA32BitSystemCanAddress(t *testing.T) {
	for _, size := range []int64{2 << 30, 4 << 30} {
		c, a := New(Config{Size: size}), addressOf("www.example.", nil)
		c.Put(a, 60, noon)
		if !c.Get(a.Question, noon).Fresh() {
			t.Errorf("a cache of %d bytes keeps nothing", size)
		}
	}
}

func TestNamesInUseSurviveAScan(t *testing.T) {
	const size, inUse, scanned = 512 << 10, 500, 100_000
	c := New(Config{Size: size})
	var popular []*dnswire.Answer
	for i := range inUse {
		popular = append(popular, address(fmt.Sprintf("popular%d.example.", i), dnswire.Secure))
		c.Put(popular[i], 3600, noon)
	}
	for i := range scanned {
		c.Put(address(fmt.Sprintf("scan%d.example.", i), dnswire.Secure), 3600, noon)
		if a := popular[i/4%inUse]; i%4 == 0 && !c.Get(a.Question, noon).Fresh() {
			t.Fatalf("%s was evicted after %d other names", a.Name, i)
		}
	}
	if u := c.Usage(); u.Bytes > size || u.Bytes < size/2 || u.Entries > scanned/10 {
		t.Errorf("the cache holds %+v, with room for %d bytes", u, size)
	}
}

func TestCovertRecordsAreRefused(t *testing.T) {
	const secret = "covert" // in the RDATA of every covert record, and of every signature over one
	q, covertType := question("www.example.", dns.TypeANY), dnswire.FirstCovertType
	record := dnswire.RRset{Name: q.Name, Type: covertType, TTL: 60, Data: [][]byte{[]byte(secret)}}
	sig := [][]byte{append([]byte{byte(covertType >> 8), byte(covertType)}, secret...)}
	nsec := sets(t, "www.example. 60 NSEC example. A")[0]
	signed := nsec
	signed.Sigs = sig

	holds := func(c *Cache) (found bool) {
		for e := range c.store.All() {
			found = found || bytes.Contains(encoder(nil).fullValue(e), []byte(secret))
		}
		for _, z := range c.chains.zones.all() {
			for _, l := range slices.Concat(z.current.Load().links...) {
				found = found || bytes.Contains(bytes.Join(slices.Concat(l.set.Data, l.set.Sigs), nil), []byte(secret))
			}
		}
		return found
	}
	// A cache for which the type is ordinary shows that each way does lead in.
	var other dnswire.Covert
	if err := other.UnmarshalText([]byte("61695")); err != nil {
		t.Fatal(err)
	}
	ways := map[string]func(*Cache, []dnswire.RRset){
		"answer": func(c *Cache, s []dnswire.RRset) { c.Put(&dnswire.Answer{Question: q, Records: s}, 60, noon) },
		"authority": func(c *Cache, s []dnswire.RRset) {
			c.Put(&dnswire.Answer{Question: q, Kind: dnswire.NoData, Authority: s}, 60, noon)
		},
		"failure": func(c *Cache, s []dnswire.RRset) { c.PutFailure(&dnswire.Answer{Question: q, Records: s}, 60, noon) },
		"proofs":  func(c *Cache, s []dnswire.RRset) { c.PutProofs(name("example."), append(s, signed), noon) },
		"snapshot": func(c *Cache, s []dnswire.RRset) {
			source := New(Config{Covert: other})
			source.Put(&dnswire.Answer{Question: q, Records: s}, 60, noon)
			if err := c.Load(bytes.NewReader(save(t, source)), settings); err != nil {
				t.Error(err)
			}
		},
	}
	for form, offered := range map[string][]dnswire.RRset{
		"alone":                    {record},
		"beside other records":     {nsec, record},
		"signature":                {{Name: q.Name, Type: dns.TypeRRSIG, TTL: 60, Data: sig}},
		"signature on another set": {signed},
	} {
		for way, offer := range ways {
			guarded, open := New(Config{}), New(Config{Covert: other})
			offer(guarded, offered)
			offer(open, offered)
			if holds(guarded) || !holds(open) {
				t.Errorf("%s, by way of %s: kept when covert: %t; kept when ordinary: %t", form, way, holds(guarded), holds(open))
			}
		}
	}

	c := New(Config{})
	c.Put(&dnswire.Answer{Question: question("www.example.", covertType), Kind: dnswire.NoData}, 60, noon)
	c.Put(&dnswire.Answer{Question: q, Records: []dnswire.RRset{record}}, 60, noon)
	if hits := c.List(everything, 10, noon); len(hits) > 0 {
		t.Errorf("a covert question, or an answer left empty, was kept: %+v", hits[0].Answer)
	}
	c.Put(&dnswire.Answer{Question: q, Records: []dnswire.RRset{record, nsec}}, 60, noon)
	if hit := c.Get(q, noon); !hit.Fresh() || !reflect.DeepEqual(hit.Records, []dnswire.RRset{nsec}) {
		t.Errorf("the ordinary part of an answer became %+v", hit.Answer)
	}
}

func delegation(zone, parent string) *Delegation {
	d := &Delegation{Zone: name(zone), Keyed: true, Servers: []NameServer{
		{name("ns." + zone), []netip.Addr{netip.MustParseAddr("192.0.2.53"), someServer}},
		{name("ns.elsewhere.test."), []netip.Addr{}},
	}}
	if parent != "" {
		d.Parent = name(parent)
	}
	return d
}

func TestDelegationsDieWithTheirParent(t *testing.T) {
	for cause, kill := range map[string]func(*Cache) time.Time{
		"expiry": func(*Cache) time.Time { return after(60) },
		"flush":  func(c *Cache) time.Time { c.Flush(Scope{Name: name("example.")}); return noon },
	} {
		c, deep := New(Config{}), delegation("c.b.a.example.", "a.example.")
		c.PutDelegation(delegation("example.", ""), 60, noon)
		c.PutDelegation(delegation("a.example.", "example."), 3600, noon)
		c.PutDelegation(deep, 3600, noon)
		if got := c.Delegation(deep.Zone, after(59)); !reflect.DeepEqual(got, deep) {
			t.Errorf("got %+v, want %+v", got, deep)
		}
		now := kill(c)
		if c.Delegation(deep.Zone, now) != nil || c.Delegation(deep.Parent, now) != nil {
			t.Errorf("a delegation outlived the %s of one above it", cause)
		}
		if !c.HasDelegation(deep.Zone, now) || c.HasDelegation(name("example."), now) {
			t.Errorf("after a %s, HasDelegation should speak of the one cut alone", cause)
		}
	}
}

func TestGlueIsNoAnswer(t *testing.T) {
	c := New(Config{})
	c.PutDelegation(delegation("example.", ""), 60, noon)
	if hits := c.List(everything, 10, noon); len(hits) > 0 {
		t.Errorf("a delegation gave the answer %+v", hits[0].Answer)
	}
}

func TestFlush(t *testing.T) {
	owners := []string{"example.", "a.example.", "b.a.example.", "aa.example.", "test."}
	for _, tc := range []struct {
		scope   Scope
		left    []string
		dropped int // an answer and a failure for each name, and what speaks from above
	}{
		{Scope{name("a.example."), false}, []string{"example.", "b.a.example.", "aa.example.", "test."}, 2 + 2},
		{Scope{name("a.example."), true}, []string{"example.", "aa.example.", "test."}, 4 + 2},
		{everything, nil, 10 + 3},
	} {
		c := New(Config{})
		for _, owner := range owners {
			c.Put(address(owner, dnswire.Secure), 60, noon)
			c.PutFailure(address(owner, dnswire.Bogus), 60, noon)
		}
		cut := &dnswire.Answer{Question: question("example.", Subtree), Kind: dnswire.NXDomain}
		c.Put(cut, 60, noon)
		c.PutProofs(name("example."), sets(t, "example. 60 NSEC z.example. SOA"), noon)
		c.PutServerKeys(someServer, [][]byte{[]byte("key")}, 60, noon)

		if dropped := c.Flush(tc.scope); dropped != tc.dropped {
			t.Errorf("%v: dropped %d, want %d", tc.scope, dropped, tc.dropped)
		}
		for _, owner := range owners {
			q, want := question(owner, dns.TypeA), slices.Contains(tc.left, owner)
			if c.Get(q, noon).Fresh() != want || c.Failure(q, noon).Fresh() != want {
				t.Errorf("%v: should %s be left? %t", tc.scope, owner, want)
			}
		}
		_, chain := c.Chain(name("a.example."), noon)
		if above, keys := c.Get(cut.Question, noon).Fresh(), c.ServerKeys(someServer, noon).NSKs; chain || above || (len(keys) == 0) != (tc.scope == everything) {
			t.Errorf("%v left: chain %t, denial above %t, keys %q", tc.scope, chain, above, keys)
		}
	}
}

func TestServerKeysTellNoneFromUnknown(t *testing.T) {
	c := New(Config{})
	if keys := c.ServerKeys(someServer, noon); keys.Lifetime != 0 {
		t.Errorf("an unknown server has %+v", keys)
	}
	for _, nsks := range [][][]byte{{[]byte("one"), []byte("two")}, nil} {
		c.PutServerKeys(someServer, nsks, 60, noon)
		if got, want := c.ServerKeys(someServer, after(70)), (ServerKeys{nsks, 60, -10}); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}
