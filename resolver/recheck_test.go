package resolver_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/resolver"
)

// keyPlaces are the ways in which the servers of shop.example. can have a key. Each gives the zone that
// publishes the record, its owner there, that zone's other text, and what else the server holds.
var keyPlaces = []keyPlace{
	{"delegation", "delegation", "example.", "shop", "", ""},
	{"reverse", "reverse", "in-addr.arpa.", "1.2.0.192", "", ""},
	{"reverse beside a PTR", "reverse", "in-addr.arpa.", "1.2.0.192", "1.2.0.192 PTR ns.shop.example.\n", ""},
	{"reverse at the server itself", "reverse", "in-addr.arpa.", "1.2.0.192", "", "in-addr.arpa."},
	{"aliased reverse", "reverse", "keys.arpa.", "one", "", ""},
}

type keyPlace struct{ name, source, zone, owner, rest, alsoServes string }

// run starts a test once the resolver is sealing to the key. withdraw takes the record away.
func (p keyPlace) run(t *testing.T, cfg resolver.Config, test func(s *scene, withdraw func())) {
	world := shopWorld("") + "-- zone keys.arpa. --\n-- zone in-addr.arpa. --\n"
	if p.zone == "keys.arpa." {
		world += "1.2.0.192 CNAME one.keys.arpa.\n"
	}
	option := map[string]string{"delegation": "pinned", "reverse": "nsk"}[p.source]
	world += fmt.Sprintf("-- servers --\nns.shop.example. 192.0.2.1 shop.example. %s %s\n", p.alsoServes, option)
	cfg.Privacy.KeyWait = time.Second
	inScene(t, world, cfg, func(s *scene) {
		record := nskLine(p.owner, s.keyOf("ns.shop.example."), "10", ".")
		if p.source == "delegation" {
			s.must(s.SetZone(dnstest.Zone{Name: p.zone, Text: record}))
		}
		s.resolvesSealed("secret.shop.example.", p.source)
		test(s, func() { s.must(s.SetZone(dnstest.Zone{Name: p.zone, Options: "no-reverse-keys", Text: p.rest})) })
	})
}

// refusals are what a server that knows nothing of envelopes may make of one.
var refusals = []string{"unsealed=REFUSED", "unsealed=NXDOMAIN", "unsealed=BADCRYPT", "bare=FORMERR", "bare=NOTIMP", "silent", "wrong-id", "truncate"}

func eachRefusal(t *testing.T, test func(s *scene, p keyPlace, withdraw func())) {
	for _, p := range keyPlaces {
		for _, refusal := range refusals {
			t.Run(p.name+"/"+refusal, func(t *testing.T) {
				eachMethod(t, func(t *testing.T, cfg resolver.Config) {
					p.run(t, cfg, func(s *scene, withdraw func()) {
						s.faults("ns.shop.example. sealed " + refusal)
						test(s, p, withdraw)
					})
				})
			})
		}
	}
}

func TestAWithdrawnKeyCostsNoQuery(t *testing.T) {
	eachRefusal(t, func(s *scene, _ keyPlace, withdraw func()) {
		withdraw()
		start := time.Now()
		var all sync.WaitGroup
		for i := range 8 {
			all.Go(func() {
				q := addressQuery(fmt.Sprintf("www%d.shop.example.", i))
				if _, err := s.r.Answer(s.t.Context(), q); err != nil {
					s.t.Errorf("%v%s", err, transcript(q.Trace))
				}
			})
		}
		all.Wait()
		if took := time.Since(start); took > 2*time.Second {
			s.t.Errorf("it took %s", took)
		}
		s.Forget()
		s.resolvesInClear("www.shop.example.")
		s.wantAsked("ns.shop.example.", dns.TypeA, 1)
	})
}

func TestARefusalAloneDowngradesNothing(t *testing.T) {
	eachRefusal(t, func(s *scene, _ keyPlace, withdraw func()) {
		s.fails("secret1.shop.example.")
		s.wantNoLeak()
		withdraw()
		s.pass(time.Minute)
		s.resolvesInClear("www.shop.example.")
	})
}

func TestAnUnprovenAbsenceDowngradesNothing(t *testing.T) {
	for _, p := range keyPlaces {
		for _, forgery := range []string{"rcode=NXDOMAIN", "rcode=NOERROR", "empty", "rcode=REFUSED", "silent", "strip=RRSIG", "strip=NSEC", "corrupt=NSEC", "stale"} {
			t.Run(p.name+"/"+forgery, func(t *testing.T) {
				p.run(t, resolver.Config{}, func(s *scene, withdraw func()) {
					withdraw()
					s.faults("ns.shop.example. sealed unsealed=REFUSED\n* type=NSK " + forgery + "\n* under=arpa. type=A " + forgery)
					s.fails("secret1.shop.example.")
					s.fails("secret2.shop.example.")
					s.wantNoLeak()
				})
			})
		}
	}
}

func TestStrictStaysStrictOnceTheKeyIsGone(t *testing.T) {
	keyPlaces[0].run(t, requiring("shop.example."), func(s *scene, withdraw func()) {
		withdraw()
		s.faults("ns.shop.example. sealed unsealed=REFUSED")
		s.fails("secret1.shop.example.", "privacy.require", "has no key")
		s.wantNoLeak()
	})
}

func TestRefusalsHaveTheKeyLookedForOnceInFiveSeconds(t *testing.T) {
	for _, p := range keyPlaces[:2] {
		p.run(t, resolver.Config{}, func(s *scene, _ func()) {
			s.faults("ns.shop.example. sealed unsealed=REFUSED")
			s.Forget()
			for i := range 12 {
				s.fails(fmt.Sprintf("secret%d.shop.example.", i), "REFUSED")
				s.wantAsked("ns."+p.zone, dnswire.TypeNSK, 1+i/5)
				s.pass(time.Second)
			}
		})
	}
}

func TestOneLostPacketHasNoKeyLookedFor(t *testing.T) {
	keyPlaces[0].run(t, resolver.Config{}, func(s *scene, _ func()) {
		s.faults("ns.shop.example. times=1 silent")
		s.Forget()
		s.resolvesSealed("secret1.shop.example.", "delegation")
		s.wantAsked("ns.example.", dnswire.TypeNSK, 0)
	})
}

// The answer and the proofs that a client's question left in the cache are as old as the key.
func TestTheCacheDoesNotHideAWithdrawal(t *testing.T) {
	for _, p := range keyPlaces {
		p.run(t, resolver.Config{NoSpecialUse: true}, func(s *scene, withdraw func()) {
			_, err := s.r.Resolve(s.t.Context(), p.owner+"."+p.zone, dnswire.TypeNSK)
			s.must(err)
			withdraw()
			s.faults("ns.shop.example. sealed unsealed=REFUSED")
			s.resolvesInClear("www.shop.example.")
		})
	}
}

func TestKeysThatAreWithdrawnTogetherCostNoQuery(t *testing.T) {
	world := shopWorld("nsk") + `-- zone example. nsk --
-- zone in-addr.arpa. --
-- servers --
ns1.shop.example. 192.0.2.1 2001:db8::1 shop.example. in-addr.arpa. nsk
ns2.shop.example. 192.0.2.2 shop.example. in-addr.arpa. nsk
ns.example.       192.0.2.3 example. nsk
`
	inScene(t, world, patientForKeys(), func(s *scene) {
		s.resolvesSealed("secret.shop.example.", "delegation")
		s.must(s.SetZone(dnstest.Zone{Name: "in-addr.arpa.", Options: "no-reverse-keys"}))
		s.must(s.SetZone(dnstest.Zone{Name: "example."}))
		s.must(s.SetZone(dnstest.Zone{Name: "shop.example.", Text: anyHost}))
		s.faults("* sealed unsealed=REFUSED")
		s.resolvesInClear("www.shop.example.")
	})
}

func TestAForwardersWithdrawnKeyCostsNoQuery(t *testing.T) {
	world := shopWorld("") + "-- zone in-addr.arpa. --\n-- servers --\nfwd.example. 192.0.2.53 recursive nsk\n"
	inScene(t, world, resolver.Config{Routes: forwardingTo("192.0.2.53")}, func(s *scene) {
		s.resolvesSealed("secret.shop.example.", "reverse")
		s.faults("fwd.example. sealed unsealed=REFUSED")
		s.fails("secret1.shop.example.")
		s.wantNoLeak()
		s.pass(time.Minute)
		s.must(s.SetZone(dnstest.Zone{Name: "in-addr.arpa.", Options: "no-reverse-keys"}))
		s.resolvesInClear("www.shop.example.")
	})
}

func TestAServerThatIsHeldBackStillHasItsKeyLookedFor(t *testing.T) {
	keyPlaces[1].run(t, resolver.Config{}, func(s *scene, withdraw func()) {
		s.faults("ns.shop.example. sealed silent")
		for i := range 8 {
			s.fails(fmt.Sprintf("secret%d.shop.example.", i))
		}
		withdraw()
		s.pass(5 * time.Second)
		s.resolvesInClear("www.shop.example.")
		s.wantNoLeak()
	})
}

// Anyone can publish a reverse key behind an alias, and so choose the names that a look for it asks about.
func TestALookForOneKeyLiftsNoOtherZonesSeal(t *testing.T) {
	world := shopWorld("") + `-- zone bank.example. --
-- zone in-addr.arpa. --
1.2.0.192 CNAME one.keys.arpa.
-- zone keys.arpa. --
-- servers --
ns.shop.example. 192.0.2.1 shop.example. nsk
ns.bank.example. 192.0.2.2 bank.example. nsk
`
	inScene(t, world, patientForKeys(), func(s *scene) {
		s.resolvesSealed("www.shop.example.", "reverse")
		s.resolvesSealed("ns.bank.example.", "reverse")
		s.must(s.SetZone(dnstest.Zone{Name: "in-addr.arpa.", Text: "1.2.0.192 CNAME secret.bank.example.\n"}))
		s.faults("* sealed unsealed=REFUSED")
		s.fails("www1.shop.example.")
		if slices.ContainsFunc(s.asked("ns.bank.example.", dnswire.TypeNSK), func(e dnstest.Exchange) bool { return !e.Sealed && e.Query.Question.Name.First() == "secret" }) {
			s.t.Error("the other zone was asked in clear text")
		}
	})
}
