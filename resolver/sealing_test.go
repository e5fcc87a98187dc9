package resolver_test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/testnet/memnet"
	"github.com/sottodns/sotto/resolver"
)

const anyHost = "* A 192.0.2.80\n"

// shopWorld has the zone shop.example. with the given options, and an address for every name in it.
func shopWorld(options string) string {
	return "-- zone example. --\n-- zone shop.example. " + options + " --\n" + anyHost
}

func eachMethod(t *testing.T, test func(*testing.T, resolver.Config)) {
	for _, method := range []dnsenc.Method{dnsenc.Method1, dnsenc.Method2} {
		t.Run(fmt.Sprint("method ", method), func(t *testing.T) {
			test(t, resolver.Config{Privacy: resolver.Privacy{Method: method}})
		})
	}
}

func TestNoNameUnderAKeyedZoneLeavesInClearText(t *testing.T) {
	world := shopWorld("nsk") + "secret-alias CNAME secret-target.plain.example.\n" + `
-- zone plain.example. unsigned nsk --
` + anyHost + `
-- zone reverse.example. --
` + anyHost + `
-- zone in-addr.arpa. --
-- servers --
ns1.shop.example. 192.0.2.1 shop.example.
ns2.shop.example. 192.0.2.2 2001:db8::2 shop.example.
ns.reverse.example. 192.0.2.3 reverse.example. nsk
-- faults --
* name=secret-truncated.shop.example. udp truncate
* name=secret-truncated.reverse.example. udp truncate
* name=secret-lost.shop.example. times=2 silent
* name=secret-lost.reverse.example. times=2 silent
* name=secret-badcrypt.shop.example. times=1 unsealed=BADCRYPT
* name=secret-refused.shop.example. times=1 unsealed=REFUSED
`
	names := []string{
		"secret-first.shop.example.", "secret-deep.a.b.shop.example.", "secret-alias.shop.example.", "secret-unsigned.plain.example.",
		"secret-truncated.shop.example.", "secret-lost.shop.example.", "secret-badcrypt.shop.example.", "secret-refused.shop.example.",
		"secret-first.reverse.example.", "secret-truncated.reverse.example.", "secret-lost.reverse.example.",
	}
	resolveAll := func(s *scene) {
		for _, name := range names {
			s.resolves(name)
			s.pass(0) // or else the next failure might join a look for the key that is under way
		}
		// The zone changes its key, so the BADCRYPT that follows is the server's own.
		s.pass(time.Minute)
		s.must(s.SetZone(dnstest.Zone{Name: "plain.example.", Options: "unsigned nsk=mlkem768-x25519", Text: anyHost}))
		s.resolves("secret-rolled.plain.example.")
	}
	eachMethod(t, func(t *testing.T, cfg resolver.Config) {
		cfg.Privacy.KeyWait = time.Second
		inScene(t, world, cfg, func(s *scene) {
			resolveAll(s)
			s.wantNoLeak()
			byTCP := slices.ContainsFunc(s.Exchanges(), func(e dnstest.Exchange) bool {
				return e.Protocol == transport.TCP && e.Query.Question.Name.First() == "secret-truncated"
			})
			if timeouts := s.r.Stats().Timeouts; !byTCP || timeouts != 4 {
				s.t.Errorf("the faults were not met: TCP %v, %d timeouts", byTCP, timeouts)
			}
			s.wantAsked("ns.example.", dnswire.TypeNSK, 5) // its reverse name, the silence, each BADCRYPT, and the large key again by TCP
		})
	})
	inScene(t, world, resolver.Config{Privacy: resolver.Privacy{Policy: resolver.Off}}, func(s *scene) {
		resolveAll(s)
		for _, name := range names {
			if label, _, _ := strings.Cut(name, "."); len(s.overheard(label)) == 0 {
				s.t.Errorf("with the policy off, %s was not overheard", name)
			}
		}
		if slices.ContainsFunc(s.Exchanges(), func(e dnstest.Exchange) bool { return e.Sealed || e.Query.Question.Type == dnswire.TypeNSK }) {
			s.t.Error("with the policy off, a key was used or looked for")
		}
	})
}

func TestEverySchemeSealsByBothMethods(t *testing.T) {
	for _, scheme := range []string{"x25519", "mlkem768-x25519", "rsaes-2048-oaep", "rsaes-4096-oaep"} {
		inScene(t, shopWorld("nsk="+scheme), resolver.Config{}, func(s *scene) {
			for _, method := range []dnsenc.Method{dnsenc.Method1, dnsenc.Method2} {
				s.Forget()
				s.restart(resolver.Config{Privacy: resolver.Privacy{Method: method}})
				step := s.resolves("secret.shop.example.")
				if step.Key == nil || step.Key.Scheme != scheme || (step.Transport == "tcp") != (scheme == "mlkem768-x25519") {
					s.t.Errorf("%s: %s", scheme, step)
				}
				if named := len(s.overheard("\x06dnsenc\x04arpa")) > 0; named != (method == dnsenc.Method1) {
					s.t.Errorf("%s, method %d: dnsenc.arpa. on the wire is %v", scheme, method, named)
				}
				s.wantNoLeak()
			}
		})
	}
}

func TestAKeyedServerIsAskedUnderSealOrNotAtAll(t *testing.T) {
	for _, fault := range []string{
		"silent", "truncate", "wrong-id", "rcode=SERVFAIL", "rcode=FORMERR", "bare=FORMERR", "bare=NOTIMP",
		"unsealed=REFUSED", "unsealed=NOERROR", "unsealed=NXDOMAIN", "unsealed=BADCRYPT", "unsealed=BADVERS",
	} {
		t.Run(fault, func(t *testing.T) {
			eachMethod(t, func(t *testing.T, cfg resolver.Config) {
				inScene(t, shopWorld("unsigned nsk"), cfg, func(s *scene) {
					s.faults("ns.shop.example. sealed " + fault)
					for i := range 20 {
						s.fails(fmt.Sprintf("secret%d.shop.example.", i), "zone shop.example.")
					}
					s.faults("")
					s.pass(time.Second)
					s.resolvesSealed("secret.shop.example.", "delegation")
					s.wantNoLeak()
				})
			})
		})
	}
}

func TestNothingOutsideTheSealIsData(t *testing.T) {
	inScene(t, shopWorld("unsigned nsk"), resolver.Config{}, func(s *scene) {
		q := addressQuery("secret.shop.example.")
		s.Handle(s.Addrs(dnswire.MustName("ns.shop.example."))[0], func(_ transport.Protocol, _ netip.AddrPort, query []byte) []byte {
			m, _ := dnswire.Parse(query)
			m.Flags, m.Answer = dnswire.QR|dnswire.AA, []dnswire.RRset{{Name: q.Name, Type: dns.TypeA, TTL: 60, Data: [][]byte{{6, 6, 6, 6}}}}
			return m.Append(nil)
		})
		s.fails("secret.shop.example.")
	})
}

func TestWhatIsInsideTheSealIsScrubbedAndValidated(t *testing.T) {
	inScene(t, shopWorld("nsk")+"to CNAME www.bank.example.\n-- zone bank.example. unsigned --\n"+anyHost, resolver.Config{}, func(s *scene) {
		s.faults(`ns.shop.example. answer="www.bank.example. 60 A 6.6.6.6"` + "\n* name=secret.shop.example. corrupt=A")
		s.fails("secret.shop.example.", "does not verify")
		if result, err := s.r.Resolve(s.t.Context(), "to.shop.example.", dns.TypeA); err != nil || !strings.Contains(fmt.Sprint(result.Answer), "192.0.2.80") {
			s.t.Errorf("got %v and %v, want the address that bank.example. gives", result, err)
		}
	})
}

func TestBadCryptFetchesTheKeyAgainOnceAMinute(t *testing.T) {
	for _, tc := range []struct{ name, world, holder string }{
		{"delegation", shopWorld("nsk"), "ns.example."},
		{"reverse", reverseWorld("-- zone in-addr.arpa. --\n"), "ns.shop.example."},
	} {
		t.Run(tc.name, func(t *testing.T) {
			inScene(t, tc.world, patientForKeys(), func(s *scene) {
				s.resolvesSealed("secret.shop.example.", tc.name)
				s.Forget()
				s.faults("ns.shop.example. unsealed=BADCRYPT")
				for i := range 13 {
					s.fails(fmt.Sprintf("secret%d.shop.example.", i), "BADCRYPT")
					s.wantAsked(tc.holder, dnswire.TypeNSK, 1+i/6)
					s.pass(10 * time.Second)
				}
				s.wantNoLeak()
			})
		})
	}
}

func TestBadCryptLeadsToTheOtherKeys(t *testing.T) {
	inScene(t, shopWorld("nsk"), resolver.Config{}, func(s *scene) {
		var unheld string
		for range 3 {
			unheld += nskLine("shop", s.strangersKey(), "200", ".")
		}
		s.must(s.SetZone(dnstest.Zone{Name: "example.", Text: unheld}))
		s.resolvesSealed("secret.shop.example.", "delegation")
		s.wantNoLeak()
	})
}

func TestBadCryptAtTheRootFetchesItsNewKey(t *testing.T) {
	inScene(t, "-- zone . nsk --\n"+anyHost, resolver.Config{}, func(s *scene) {
		s.resolvesSealed("secret1.", "root")
		s.must(s.SetZone(dnstest.Zone{Name: ".", Options: "nsk=mlkem768-x25519", Text: anyHost}))
		s.resolvesSealed("a-secret.", "root")
		s.wantNoLeak()
	})
}

func TestOnlyTheParentsSignedWordTakesAKeyAway(t *testing.T) {
	inScene(t, shopWorld("unsigned nsk"), resolver.Config{}, func(s *scene) {
		s.resolvesSealed("secret1.shop.example.", "delegation")
		s.faults("ns.shop.example. unsealed=BADCRYPT\nns.example. type=NSK rcode=NOERROR")
		s.fails("secret2.shop.example.", "BADCRYPT")
		s.wantNoLeak()

		s.pass(time.Minute)
		s.must(s.SetZone(dnstest.Zone{Name: "shop.example.", Options: "unsigned", Text: anyHost}))
		s.faults("ns.shop.example. unsealed=BADCRYPT")
		s.resolvesInClear("www.shop.example.")
	})
}

func TestARefusedKeyIsNotTriedAgainFromTheReverseName(t *testing.T) {
	inScene(t, reverseWorld("-- zone in-addr.arpa. --\n"), resolver.Config{}, func(s *scene) {
		s.must(s.SetZone(dnstest.Zone{Name: "example.", Text: "shop 3600 NSK " + s.keyOf("ns.shop.example.").String() + "\n"}))
		s.resolvesSealed("secret1.shop.example.", "delegation")
		s.must(s.SetZone(dnstest.Zone{Name: "example."}))
		s.faults("ns.shop.example. unsealed=BADCRYPT")
		s.fails("secret2.shop.example.", "BADCRYPT")
		s.wantNoLeak()
	})
}

func TestAnEncapsulationServesAnAuthorityForAMinute(t *testing.T) {
	inScene(t, shopWorld("unsigned nsk"), resolver.Config{}, func(s *scene) {
		key, _ := s.Zone(dnswire.MustName("example.")).Find(dnswire.MustName("shop.example."), dnswire.TypeNSK)
		for i := range 7 {
			s.resolves(fmt.Sprintf("secret%d.shop.example.", i))
			if got, want := s.encapsulations(key.Data[0]), 1+i/3; got != want {
				s.t.Fatalf("after %d seconds: %d encapsulations, want %d", 20*i, got, want)
			}
			s.pass(20 * time.Second)
		}
	})
}

func TestEachQueryToAForwarderHasItsOwnEncapsulation(t *testing.T) {
	inScene(t, shopWorld("")+"-- servers --\nfwd.example. 192.0.2.53 recursive pinned\n", resolver.Config{}, func(s *scene) {
		key := s.keyOf("fwd.example.").RDATA()
		s.restart(resolver.Config{Routes: forwardingTo("192.0.2.53", key)})
		s.resolvesSealed("secret.shop.example.", "pinned")
		if got, queries := s.encapsulations(key), len(s.Exchanges()); got != queries || queries < 2 {
			s.t.Errorf("%d encapsulations for %d queries", got, queries)
		}
	})
}

// Anyone can publish a key beside glue that points at another's server.
func TestOneZonesKeyDoesNotTouchTheAddressesOtherZones(t *testing.T) {
	world := shopWorld("nsk") + "-- zone plain.example. --\n" + anyHost + "-- zone evil.example. --\n" + anyHost +
		"-- servers --\nhost.example. 192.0.2.1 shop.example. plain.example. evil.example.\n"
	for _, fault := range []string{"", "host.example. sealed under=dnsenc.arpa. silent"} {
		inScene(t, world, resolver.Config{}, func(s *scene) {
			genuine := s.resolvesSealed("secret1.shop.example.", "delegation")
			impostor := s.strangersKey()
			impostor.ID = genuine.ID
			s.must(s.SetZone(dnstest.Zone{Name: "example.", Text: nskLine("evil", impostor, "255", ".")}))
			s.faults(fault)
			for i := range 20 {
				s.fails(fmt.Sprintf("secret%d.evil.example.", i))
			}
			for _, server := range s.r.Servers() {
				if server.Failures > 0 {
					s.t.Errorf("%s is charged with %d failures", server.Addr, server.Failures)
				}
			}
			start := time.Now()
			s.resolvesSealed("secret2.shop.example.", "delegation")
			s.resolvesInClear("www.plain.example.")
			if waited := time.Since(start); waited > 0 {
				s.t.Errorf("the other zones waited %s", waited)
			}
			s.wantNoLeak()
		})
	}
}

func TestARelayedEnvelopeIsUntouchedAndNeverCached(t *testing.T) {
	world := shopWorld("") + "-- servers --\nfwd.example. 192.0.2.53 recursive pinned\n"
	eachMethod(t, func(t *testing.T, cfg resolver.Config) {
		cfg.Routes = forwardingTo("192.0.2.53")
		inScene(t, world, cfg, func(s *scene) {
			secret, err := s.keyOf("fwd.example.").Encapsulate()
			s.must(err)
			x, err := secret.Seal(&dnswire.Message{ID: 4711, Question: addressQuery("secret.shop.example.").Question}, cfg.Privacy.Method)
			s.must(err)
			for range 2 {
				reply, err := s.r.Relay(context.Background(), x.Query(), false)
				s.must(err)
				if m, err := x.Open(reply); err != nil || len(m.Answer) != 1 {
					s.t.Errorf("got %+v and %v", m, err)
				}
			}
			sent := slices.DeleteFunc(s.Packets(), func(p memnet.Packet) bool { return !slices.Equal(p.Data, x.Query()) })
			if len(sent) != 2 || sent[0].From == sent[1].From || s.cfg.Cache.Usage().Entries > 0 {
				s.t.Errorf("sent %v, and cached %+v", sent, s.cfg.Cache.Usage())
			}
		})
	})
}
