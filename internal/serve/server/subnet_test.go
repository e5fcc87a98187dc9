package server_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/replycache"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/testnet/daemontest"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/wire/ecs"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

func TestAMalformedSubnetIsRefusedOnlyWhereSubnetsAreRead(t *testing.T) {
	on, off := newRig(t, otherZonesSubnets), newRig(t)
	for name, options := range map[string][][]byte{
		"cut short":        {{0, 1, 24}},
		"unknown family":   {{0, 3, 8, 0, 1}},
		"too few bytes":    {{0, 1, 24, 0, 192, 0}},
		"too many bytes":   {{0, 1, 24, 0, 192, 0, 2, 0}},
		"bits past length": {{0, 1, 20, 0, 192, 0, 2}},
		"too long":         {{0, 1, 33, 0, 192, 0, 2, 0, 0}},
		"a scope":          {{0, 1, 24, 24, 192, 0, 2}},
		"twice":            {subnet.Data, subnet.Data},
	} {
		t.Log(name)
		m := query("www.signed. A")
		for _, data := range options {
			m.EDNS.Options = append(m.EDNS.Options, dnswire.Option{Code: dns.EDNS0SUBNET, Data: data})
		}
		on.want(on.ask(m, transport.UDP), "FORMERR")
		off.want(off.ask(m, transport.UDP), "NOERROR A")
	}
}

// geoWorld has a name for each scope. Its server puts the client's network in the address, so a reply
// shows for whom it was made.
const geoWorld = `
-- zone example. --
-- zone shop.example. unsigned --
$TTL 100
www CNAME s24.cdn.example.
-- zone cdn.example. --
$TTL 100
s0 A 192.0.2.80
s8 A 192.0.2.80
s20 A 192.0.2.80
s24 A 192.0.2.80
s32 A 192.0.2.80
x.s20 A 192.0.2.80
-- servers --
ns.cdn.example. 192.0.2.10 cdn.example. delay=30ms
`

var (
	geoScopes = map[string]int{"s0.cdn": 0, "s8.cdn": 8, "s20.cdn": 20, "s24.cdn": 24, "s32.cdn": 32, "x.s20.cdn": 24, "www.shop": 24}
	geoNames  = []string{"s0.cdn", "s8.cdn", "s20.cdn", "s24.cdn", "s32.cdn", "x.s20.cdn", "www.shop"}

	downstream = netip.MustParseAddr("192.0.2.200")
)

func geoFaults() (faults string) {
	for name, scope := range geoScopes {
		faults += fmt.Sprintf("ns.cdn.example. name=%s.example. geo=%d\n", name, scope)
	}
	return faults
}

// A geoClient asks from an address, perhaps with the option. told is what the server may know of it.
type geoClient struct {
	from         netip.Addr
	option, told netip.Prefix
}

func randomGeoClient(random *rand.Rand) geoClient {
	addr := netip.AddrFrom4([4]byte{byte(198 + random.IntN(2)), 51, byte(random.IntN(4) * 9), byte(random.IntN(256))})
	own := netip.PrefixFrom(addr, 24).Masked()
	switch random.IntN(8) {
	case 0:
		return geoClient{from: netip.MustParseAddr("10.0.0.1")}
	case 1:
		return geoClient{from: addr, option: netip.MustParsePrefix("0.0.0.0/0")}
	case 2:
		short := netip.PrefixFrom(addr, 16+random.IntN(9)).Masked()
		return geoClient{downstream, short, short}
	case 3:
		return geoClient{addr, netip.MustParsePrefix("203.0.113.0/24"), own}
	case 4:
		addr = netip.AddrFrom16([16]byte{0x20, 1, byte(13 + 16*random.IntN(2)), byte(random.IntN(2)), 15: 1})
		return geoClient{from: addr, told: netip.PrefixFrom(addr, 56).Masked()}
	}
	return geoClient{from: addr, told: own}
}

// wants returns the address that the server would give this client.
func (c geoClient) wants(scope int) []byte {
	if scope == 0 || !c.told.IsValid() {
		return []byte{192, 0, 2, 80}
	}
	return netip.PrefixFrom(c.told.Addr(), min(scope, c.told.Bits())).Masked().Addr().AsSlice()[:4]
}

// A memoryShare is a shared cache that keeps answers as the real one does, as bytes.
type memoryShare struct{ entries sync.Map }

type sharedEntry struct {
	data  []byte
	until time.Time
}

func (s *memoryShare) Put(a *dnswire.Answer, _ string, ttl uint32) {
	s.entries.Store(a.Question, sharedEntry{cache.AppendAnswer(nil, a), time.Now().Add(time.Duration(ttl) * time.Second)})
}

func (s *memoryShare) Get(q dnswire.Question, _ string, _ time.Duration) cache.Hit {
	stored, ok := s.entries.Load(q)
	if !ok {
		return cache.Hit{}
	}
	left := max(int64(time.Until(stored.(sharedEntry).until)/time.Second), 0)
	a, _ := cache.ParseAnswer(stored.(sharedEntry).data, q, uint32(left), dnswire.Covert{})
	return cache.Hit{Answer: a, Lifetime: uint32(left), Left: left}
}

// A geoInstance is one server of a fleet.
type geoInstance struct {
	rig
	cache *cache.Cache
}

// startGeoInstance takes over the snapshot of an older one, if there is one.
func startGeoInstance(t *testing.T, world *dnstest.World, shared *memoryShare, subnets resolver.ClientSubnet, old *geoInstance) *geoInstance {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	g := &geoInstance{rig: rig{t: t}, cache: cache.New(cache.Config{})}
	if old != nil {
		var snapshot bytes.Buffer
		must(old.cache.Save(&snapshot, ""))
		must(g.cache.Load(&snapshot, ""))
	}
	anchors, err := trustanchors.Load(trustanchors.Config{Text: world.AnchorText()})
	must(err)
	r, err := resolver.New(resolver.Config{
		RootHints: daemontest.In(world).RootHints, Dial: world.Dial, Anchors: anchors, Cache: g.cache, Shared: shared,
		Prefetch: true, ServeStale: time.Hour, ClientSubnet: subnets, Privacy: resolver.Privacy{Policy: resolver.Off},
	})
	must(err)
	t.Cleanup(r.Close)
	everyone, _ := access.Parse([]string{"0.0.0.0/0", "::/0"}, nil)
	trusted, _ := access.Parse([]string{downstream.String()}, nil)
	none, err := policy.New(policy.Config{}, nil)
	must(err)
	g.Server = server.New(&server.Settings{
		Access: everyone, Resolver: r, Replies: replycache.New(1<<20, dnswire.Covert{}), View: server.View{Policy: none},
		InFlight: 1000, PerClient: 1000, ClientSubnet: server.ClientSubnet{On: true, Trusted: trusted},
	}, envelope.New(), time.Now, daemontest.FatalPanics())
	return g
}

// Bursts of clients meet packed replies, joined questions, prefetches, stale answers, snapshots and
// another instance's answers. Each must get what the server would have told it, or in an outage nothing.
func TestNoClientGetsAnotherScopesAnswer(t *testing.T) {
	for seed := range uint64(6) {
		subnets := resolver.ClientSubnet{Zones: []dnswire.Name{dnswire.MustName("cdn.example.")}, PerName: 4 << seed}
		if seed%2 == 1 {
			subnets.Zones, subnets.Servers = nil, []netip.Prefix{netip.MustParsePrefix("192.0.2.10/32")}
		}
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { steerAtRandom(t, rand.New(rand.NewPCG(seed, 0)), subnets) })
		})
	}
}

func steerAtRandom(t *testing.T, random *rand.Rand, subnets resolver.ClientSubnet) {
	world, shared := dnstest.Start(t, dnstest.Parse([]byte(geoWorld))), new(memoryShare)
	fleet := [2]*geoInstance{startGeoInstance(t, world, shared, subnets, nil), startGeoInstance(t, world, shared, subnets, nil)}
	var met sync.Map // the paths that have been taken
	for range 60 {
		outage, faults := random.IntN(8) == 0, geoFaults()
		if outage {
			faults = "ns.cdn.example. rcode=SERVFAIL"
		}
		if err := world.SetFaults(faults); err != nil {
			t.Fatal(err)
		}
		var burst sync.WaitGroup
		for range 40 {
			g, client, name := fleet[random.IntN(2)], randomGeoClient(random), geoNames[random.IntN(len(geoNames))]
			pause := time.Duration(random.IntN(4)) * 25 * time.Millisecond
			burst.Go(func() {
				time.Sleep(pause)
				g.steer(client, name, outage, &met)
			})
		}
		burst.Wait()
		if outage {
			time.Sleep(time.Minute) // until its failures are forgotten
		}
		time.Sleep([]time.Duration{1, 1, 30, 92}[random.IntN(4)] * time.Second)
		if fleet[0].Settings().Resolver.Stats().Prefetches > 0 {
			met.Store("prefetched", true)
		}
		if i := random.IntN(20); i < len(fleet) {
			fleet[i] = startGeoInstance(t, world, shared, subnets, fleet[i])
		}
	}
	for _, path := range []string{"packed", "stale", "prefetched"} {
		if _, ok := met.Load(path); !ok {
			t.Errorf("no answer was %s", path)
		}
	}
}

func (g *geoInstance) steer(client geoClient, name string, outage bool, met *sync.Map) {
	m := query(name + ".example. A")
	if client.option.IsValid() {
		m.EDNS.Options = []dnswire.Option{{Code: dns.EDNS0SUBNET, Data: ecs.Append(nil, client.option)}}
	}
	req := request(m, transport.UDP)
	req.Client = netip.AddrPortFrom(client.from, 5300)
	got := g.parse(g.exchange(req))
	if _, packed := g.Settings().Replies.Append(nil, 0, &req.Query, time.Now()); packed {
		met.Store("packed", true)
	}
	if code, _ := got.note(); code == int(dns.ExtendedErrorCodeStaleAnswer) {
		met.Store("stale", true)
	}
	if outage && got.Rcode == dns.RcodeServerFailure {
		return
	}
	want := client.wants(geoScopes[name])
	if len(got.Answer) == 0 || !bytes.Equal(got.Answer[len(got.Answer)-1].Data[0], want) {
		g.t.Errorf("%s for %v: got %v %v, want %v", name, client, got, got.Answer, want)
	}
}
