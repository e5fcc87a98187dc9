package envelope

import (
	"context"
	"errors"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
)

var client = netip.MustParseAddr("192.0.2.1")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() *dnsenc.PrivateKey { return must(dnsenc.GenerateKey(dnsenc.X25519, 0, "")) }

func gateWith(keys ...*dnsenc.PrivateKey) *Gate {
	g := New()
	g.SetKeys(keys)
	return g
}

func seal(k *dnsenc.PrivateKey, m dnsenc.Method) *dnsenc.Exchange {
	query := &dnswire.Message{ID: 1, Question: dnswire.Question{Name: dnswire.MustName("example."), Type: dns.TypeA}}
	return must(must(k.NSK().Encapsulate()).Seal(query, m))
}

func plain(name string) []byte { return must(new(dns.Msg).SetQuestion(name, dns.TypeTXT).Pack()) }

func spoilt(wire []byte) []byte {
	wire = slices.Clone(wire)
	wire[len(wire)-1]++
	return wire
}

func TestIs(t *testing.T) {
	for name, want := range map[string]bool{
		"dnsenc.arpa.": true, "a.b.DNSenc.Arpa.": true, "arpa.": false, "xdnsenc.arpa.": false,
		"dnsenc.arpa.example.": false, `a\006dnsenc.arpa.`: false, ".": false,
	} {
		wire := plain(name)
		if allocs := testing.AllocsPerRun(1, func() { Is(wire) }); Is(wire) != want || allocs != 0 {
			t.Errorf("%s: %v, with %v allocations", name, !want, allocs)
		}
		wire[2] |= 0x80
		if Is(wire) {
			t.Errorf("%s: a response counts", name)
		}
	}
}

func TestErrorTable(t *testing.T) {
	k, other := newKey(), newKey()
	keyed, keyless := gateWith(newKey(), k), gateWith()
	one, two := seal(k, dnsenc.Method1).Query(), seal(k, dnsenc.Method2).Query()
	changed := func(change func(*dnswire.Message)) []byte {
		m := must(dnswire.Parse(one))
		change(m)
		return m.Append(nil)
	}
	cut := func(n int) []byte {
		return changed(func(m *dnswire.Message) { m.EDNS.Options[0].Data = m.EDNS.Options[0].Data[:n] })
	}
	for _, tc := range []struct {
		name string
		gate *Gate
		wire []byte
		want Refusal
	}{
		{"no option", keyed, plain("a.dnsenc.arpa."), Refusal{Rcode: dns.RcodeRefused}},
		{"short option", keyed, cut(3), Refusal{Rcode: dns.RcodeFormatError}},
		{"two options", keyed, changed(func(m *dnswire.Message) { m.EDNS.Options = slices.Repeat(m.EDNS.Options, 2) }), Refusal{Rcode: dns.RcodeFormatError}},
		{"short packet", keyed, two[:len(two)-1], Refusal{Rcode: dns.RcodeFormatError}},
		{"long packet", keyed, append(slices.Clone(two), 0), Refusal{Rcode: dns.RcodeFormatError}},
		{"header alone", keyed, two[:12], Refusal{Rcode: dns.RcodeFormatError}},
		{"another ID", keyed, changed(func(m *dnswire.Message) { m.ID++ }), Refusal{Rcode: dns.RcodeFormatError}},
		{"EDNS 1", keyed, changed(func(m *dnswire.Message) { m.EDNS.Version = 1 }), Refusal{Rcode: dns.RcodeBadVers}},
		{"identifier alone", keyed, cut(4), Refusal{Rcode: dnswire.RcodeBadCrypt}},
		{"spoilt 1", keyed, spoilt(one), Refusal{Rcode: dnswire.RcodeBadCrypt}},
		{"spoilt 2", keyed, spoilt(two), Refusal{Rcode: dnswire.RcodeBadCrypt}},
		{"unknown key", keyed, seal(other, dnsenc.Method2).Query(), Refusal{Rcode: dnswire.RcodeBadCrypt, NoKey: true}},
		{"no keys 1", keyless, one, Refusal{Rcode: dns.RcodeRefused, NoKey: true}},
		{"no keys 2", keyless, two, Refusal{Rcode: dns.RcodeNotImplemented, NoKey: true}},
		{"no keys, nothing to relay", keyless, plain("dnsenc.arpa."), Refusal{Rcode: dns.RcodeRefused}},
	} {
		_, got := tc.gate.Open(t.Context(), tc.wire, client, true)
		if !Is(tc.wire) || got == nil || *got != tc.want {
			t.Errorf("%s: got %+v, want %+v", tc.name, got, tc.want)
			continue
		}
		var reply dns.Msg
		if err := reply.Unpack(got.Append(nil, tc.wire)); err != nil || reply.Rcode != tc.want.Rcode || !reply.Response ||
			isMethod2(tc.wire) != (reply.Opcode == dnswire.OpcodeEncrypt && len(reply.Question) == 0 && reply.IsEdns0() != nil) {
			t.Errorf("%s: %v\n%v", tc.name, err, &reply)
		}
	}
}

func TestClientsUnderstandRefusals(t *testing.T) {
	for _, m := range []dnsenc.Method{dnsenc.Method1, dnsenc.Method2} {
		x := seal(newKey(), m)
		open := func(r *Refusal) error { _, err := x.Open(r.Append(nil, x.Query())); return err }
		unsealed, _ := errors.AsType[*dnsenc.UnsealedError](open(refused))
		if !errors.Is(open(badCrypt), dnsenc.ErrBadCrypt) || !errors.Is(open(retryByTCP), dnsenc.ErrTruncated) || unsealed.Rcode != dns.RcodeRefused {
			t.Errorf("method %d: %v; %v; %v", m, open(badCrypt), open(retryByTCP), unsealed)
		}
	}
}

func TestSecretsAreRememberedOnlyOnceAQueryOpens(t *testing.T) {
	k := newKey()
	g, wire := gateWith(k), seal(k, dnsenc.Method1).Query()
	remembered := func() bool { request, _ := g.TryOpen(wire, client, true, false); return request != nil }
	g.Open(t.Context(), spoilt(wire), client, true)
	if remembered() {
		t.Error("remembered from a spoilt query")
	}
	g.Open(t.Context(), wire, client, true)
	if !remembered() {
		t.Error("not remembered")
	}
	g.SetKeys([]*dnsenc.PrivateKey{newKey(), k})
	if !remembered() {
		t.Error("forgotten at a reload that keeps the key")
	}
	g.SetKeys([]*dnsenc.PrivateKey{newKey()})
	if remembered() {
		t.Error("remembered after the key has gone")
	}
}

func TestAFloodOverUDPLocksNoOneOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := newKey()
		g, known := gateWith(k), seal(k, dnsenc.Method1).Query()
		fresh := func(from netip.Addr, udp bool) *Refusal {
			_, refusal := g.Open(t.Context(), seal(k, dnsenc.Method1).Query(), from, udp)
			return refusal
		}
		g.Open(t.Context(), known, client, false)
		junk, tried := spoilt(seal(k, dnsenc.Method1).Query()), 0
		for range 2 * udpUnitsPerPrefix {
			if _, refusal := g.Open(t.Context(), junk, client, true); refusal == badCrypt {
				tried++
			}
		}
		if _, quick := g.TryOpen(junk, client.Next(), true, false); tried != udpUnitsPerPrefix || quick != retryByTCP {
			t.Errorf("%d operations for one prefix, and then %+v", tried, quick)
		}
		elsewhere := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(i), 0, 1}) }
		if fresh(elsewhere(1), true) != nil {
			t.Error("other prefixes are refused")
		}
		g.udp.all.AllowN(time.Now(), int(g.udp.all.Tokens()))
		if fresh(elsewhere(3), true) != retryByTCP {
			t.Error("there is no limit in all")
		}
		if request, _ := g.TryOpen(known, client, true, false); request == nil || fresh(client, false) != nil {
			t.Error("a remembered secret or TCP is refused")
		}
		time.Sleep(time.Second)
		if fresh(client, true) != nil {
			t.Error("the budget does not recover")
		}
	})
}

func TestFewQueriesWaitForTheirTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget(budgetLimits{perPrefix: 100, places: 3})
		b.running = make(chan struct{}, 1)
		ctx, cancel := context.WithCancel(t.Context())
		entered := make(chan bool, 5)
		for range 5 {
			go func() { entered <- b.enter(ctx, client, 1) }()
		}
		synctest.Wait()
		if len(entered) != 3 || len(b.running) != 1 {
			t.Errorf("%d decided and %d running, want one running, two waiting and two shed", len(entered), len(b.running))
		}
		cancel()
		synctest.Wait()
		if b.queue.Total() != 1 {
			t.Errorf("%d places still taken", b.queue.Total())
		}
	})
}

func TestAFloodOverTCPLeavesRoomForOtherNetworks(t *testing.T) {
	for _, networks := range []int{1, 3, 20} {
		synctest.Test(t, func(t *testing.T) {
			b := newTCPBudget()
			b.all.AllowN(time.Now(), b.all.Burst())
			work := func(from netip.Addr) bool {
				ok := b.enter(t.Context(), from, 1)
				if ok {
					b.leave(from)
				}
				return ok
			}
			var flood sync.WaitGroup
			for i := range 2 * b.places {
				flood.Go(func() { work(netip.AddrFrom4([4]byte{10, byte(i % networks), 0, 1})) })
				synctest.Wait() // the networks take turns, as the shares of a steady flood come to be even
			}
			if !work(client) {
				t.Errorf("a flood from %d networks shuts out another", networks)
			}
			flood.Wait()
		})
	}
}

func TestTwoKeysWithOneIdentifierAreAnError(t *testing.T) {
	k, dir := newKey(), t.TempDir()
	paths := []string{filepath.Join(dir, "a"), filepath.Join(dir, "b")}
	if err := errors.Join(k.WriteFile(paths[0]), k.WriteFile(paths[1])); err != nil {
		t.Fatal(err)
	}
	if _, err := LoadKeys(paths); err == nil || !strings.Contains(err.Error(), "both have the key identifier") {
		t.Error(err)
	}
}

func FuzzGate(f *testing.F) {
	k := newKey()
	g := gateWith(k)
	f.Add(seal(k, dnsenc.Method1).Query())
	f.Add(spoilt(seal(k, dnsenc.Method2).Query()))
	f.Add(plain("a.DNSENC.arpa."))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var q dnswire.Query
		if q.Read(wire) == nil && q.Flags&0xF800 == 0 && Is(wire) != q.Question().Name.Within(dnsenc.Zone) {
			t.Errorf("Is disagrees about %s", q.Question())
		}
		if !Is(wire) {
			return
		}
		if _, refusal := g.Open(t.Context(), wire, client, true); refusal != nil {
			if m, err := dnswire.Parse(refusal.Append(nil, wire)); err != nil || m.Rcode != refusal.Rcode {
				t.Errorf("the refusal %+v reads as %+v, %v", refusal, m, err)
			}
		}
	})
}
