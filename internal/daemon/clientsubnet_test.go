package daemon

import (
	"net"
	"testing"

	"github.com/miekg/dns"
)

// An answer that was cached while no subnet could be sent must not go on being everyone's.
func TestTurningSubnetsOnDropsTheAnswersWithoutThem(t *testing.T) {
	for _, where := range []string{"client-subnet.zones=plain.example", "client-subnet.servers=192.0.2.10"} {
		for _, how := range []string{"reload", "restart"} {
			t.Run(where+" "+how, func(t *testing.T) {
				r := newRig(t).start("state-dir=$DIR")
				r.must(r.world.SetFaults("ns.plain.example. geo=24"))
				r.wantSteered("192.0.2.81")
				on := []string{"state-dir=$DIR", where, "client-subnet.trusted=loopback"}
				if how == "reload" {
					r.must(r.Reload(r.settings(on...)))
				} else {
					r.Close()
					r = r.beside().start(on...)
				}
				r.wantSteered("203.0.113.0")
			})
		}
	}
}

func (r *rig) wantSteered(want string) {
	r.Helper()
	query := new(dns.Msg).SetQuestion("www.plain.example.", dns.TypeA).SetEdns0(1232, false)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.IP{203, 0, 113, 0}}}
	for range 3 { // from the server, from the cache, and packed
		reply, _, err := (&dns.Client{Timeout: testTimeout}).Exchange(query, r.Addresses()[0].Addr.String())
		r.must(err)
		if len(reply.Answer) != 1 || dns.Field(reply.Answer[0], 1) != want {
			r.Fatalf("got %v, want %s", reply, want)
		}
	}
}
