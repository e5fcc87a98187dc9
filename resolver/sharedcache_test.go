package resolver_test

import (
	"context"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// offers is a shared cache that has nothing, and notes the kind of each answer that it is offered.
type offers struct{ kinds sync.Map }

func (*offers) Get(dnswire.Question, string, time.Duration) cache.Hit { return cache.Hit{} }

func (o *offers) Put(a *dnswire.Answer, _ string, _ uint32) { o.kinds.Store(a.Question, a.Kind) }

func TestADenialOfAnAncestorIsShared(t *testing.T) {
	shared := new(offers)
	inScene(t, shopWorld(""), resolver.Config{Shared: shared}, func(s *scene) {
		q := addressQuery("www.missing.example.")
		if response, err := s.r.Answer(context.Background(), q); err != nil || response.Rcode != dns.RcodeNameError {
			s.t.Fatalf("got rcode %d and %v, want NXDOMAIN", response.Rcode, err)
		}
		if kind, _ := shared.kinds.Load(q.Question); kind != dnswire.NXDomain {
			s.t.Errorf("the shared cache was offered %v, want the denial", kind)
		}
	})
}

func TestAnAnswerFromPastAFailedForwarderIsNotShared(t *testing.T) {
	shared, routes := new(offers), forwardingTo("192.0.2.53")
	routes[0].Zone, routes[0].Fallback = dnswire.MustName("shop.example."), true
	world := shopWorld("") + "-- servers --\nforwarder. 192.0.2.53 recursive\n-- faults --\nforwarder. rcode=REFUSED\n"
	inScene(t, world, resolver.Config{Shared: shared, Routes: routes}, func(s *scene) {
		for _, name := range []string{"first.shop.example.", "later.shop.example."} { // by then the route is known to be down
			s.resolves(name)
			if _, offered := shared.kinds.Load(addressQuery(name).Question); offered {
				s.t.Errorf("%s was offered to resolvers whose forwarder may well answer", name)
			}
			s.pass(time.Second)
		}
	})
}

// forEveryone is a shared cache that has the default address for each question that it has been offered.
type forEveryone struct{ offers }

func (f *forEveryone) Get(q dnswire.Question, _ string, _ time.Duration) cache.Hit {
	if _, ok := f.kinds.Load(q); !ok {
		return cache.Hit{}
	}
	records := []dnswire.RRset{{Name: q.Name, Type: q.Type, Data: [][]byte{{192, 0, 2, 80}}}}
	return cache.Hit{Answer: &dnswire.Answer{Question: q, Records: records, Status: dnswire.Insecure}, Lifetime: 60, Left: 60}
}

func TestANameThatIsSteeredKeepsOutOfTheSharedCache(t *testing.T) {
	cfg := resolver.Config{Shared: new(forEveryone), ClientSubnet: resolver.ClientSubnet{Zones: zoneNames("shop.example.")}}
	inScene(t, shopWorld("unsigned"), cfg, func(s *scene) {
		for _, client := range []struct{ subnet, scope, want string }{
			{"198.51.100.0/24", "24", "198.51.100.0"},
			{"2001:db8::/56", "0", "192.0.2.80"}, // the server cannot place IPv6 addresses
			{"203.0.113.0/24", "24", "203.0.113.0"},
		} {
			s.faults("ns.shop.example. geo=" + client.scope)
			q := addressQuery("www.shop.example.")
			q.Subnet = netip.MustParsePrefix(client.subnet)
			response, err := s.r.Answer(context.Background(), q)
			s.must(err)
			if got, _ := netip.AddrFromSlice(response.Answer[0].Data[0]); got.String() != client.want {
				s.t.Errorf("%s got %s, want %s", client.subnet, got, client.want)
			}
		}
	})
}

// leaky is a shared cache that adds a covert record to an address.
type leaky struct{ offers }

func (*leaky) Get(q dnswire.Question, _ string, _ time.Duration) cache.Hit {
	records := []dnswire.RRset{
		{Name: q.Name, Type: q.Type, Data: [][]byte{{192, 0, 2, 66}}}, {Name: q.Name, Type: dnswire.FirstCovertType, Data: [][]byte{{1}}},
	}
	return cache.Hit{Answer: &dnswire.Answer{Question: q, Records: records, Status: dnswire.Insecure}, Lifetime: 60, Left: 60}
}

func TestASharedAnswerWithACovertRecordIsPassedOver(t *testing.T) {
	inScene(t, shopWorld(""), resolver.Config{Shared: new(leaky)}, func(s *scene) {
		response, err := s.r.Answer(context.Background(), addressQuery("www.shop.example."))
		if err != nil || len(response.Answer) != 1 || response.Status != dnswire.Secure {
			s.t.Errorf("got %+v and %v, want the zone's own answer", response, err)
		}
	})
}
