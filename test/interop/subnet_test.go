//go:build interop

package interop

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

const geoHost = "127.0.53.9"

// A geoDNS serves cdn.example as a content network does. It is miekg/dns's work, and shares no code with sotto.
type geoDNS struct{ queries atomic.Int64 }

// geoRegions have their own address for edge.cdn.example, and scopes of several lengths.
var geoRegions = []netip.Prefix{
	netip.MustParsePrefix("198.18.0.0/16"), netip.MustParsePrefix("198.19.0.0/20"), netip.MustParsePrefix("198.19.16.0/24"),
	netip.MustParsePrefix("198.19.17.0/24"), netip.MustParsePrefix("2001:db8::/40"), netip.MustParsePrefix("2001:db8:100::/56"),
}

func (g *geoDNS) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	g.queries.Add(1)
	reply := new(dns.Msg).SetReply(query).SetEdns0(1232, false)
	reply.Authoritative = true
	q, region, scope := query.Question[0], 0, 0
	subnet := subnetOf(query)
	if subnet != nil && subnet.SourceNetmask > 0 {
		client, _ := netip.AddrFromSlice(subnet.Address)
		for i, network := range geoRegions {
			if network.Contains(client.Unmap()) {
				region, scope = i+1, network.Bits()
			}
		}
	}
	record := func(text string, args ...any) []dns.RR {
		rr, _ := dns.NewRR(fmt.Sprintf(text, args...))
		return []dns.RR{rr}
	}
	switch name := strings.ToLower(q.Name); {
	case name == "edge.cdn.example." && q.Qtype == dns.TypeA:
		reply.Answer = record("%s 600 A 192.0.2.%d", name, region)
	case name == "video.cdn.example.":
		reply.Answer = record("%s 600 CNAME pop%d.cdn.example.", name, region)
	case name == "www.cdn.example.":
		reply.Answer, scope = record("%s 600 CNAME edge.cdn.example.", name), 0
	case strings.HasPrefix(name, "pop") && q.Qtype == dns.TypeA:
		reply.Answer, scope = record("%s 600 A 203.0.113.%s", name, name[3:4]), 0
	default:
		reply.Ns, scope = record("cdn.example. 600 SOA ns admin 1 1 1 1 600"), 0
	}
	if subnet != nil {
		subnet.SourceScope = uint8(scope)
		reply.IsEdns0().Option = []dns.EDNS0{subnet}
	}
	_ = w.WriteMsg(reply)
}

func subnetOf(m *dns.Msg) *dns.EDNS0_SUBNET {
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if subnet, ok := o.(*dns.EDNS0_SUBNET); ok {
				return subnet
			}
		}
	}
	return nil
}

// Subscribers ask from their own addresses, through a downstream resolver, and with the opt-out.
// Whichever Unbound is first on PATH is the one compared.
func TestSubnetsAreSteeredAsByUnbound(t *testing.T) {
	b, geo := newBench(t), new(geoDNS)
	socket, err := net.ListenPacket("udp", geoHost+":"+b.ours)
	b.check(err)
	go func() { _ = (&dns.Server{PacketConn: socket, Handler: geo}).ActivateAndServe() }()
	defer socket.Close()
	b.run("ip route add local 198.18.0.0/15 dev lo")
	defer b.run("ip route del local 198.18.0.0/15 dev lo")

	b.write("unbound.conf", `server:
  interface: `+resolverHost+`@THEIRS
  access-control: 198.18.0.0/15 allow
  username: ""
  chroot: ""
  directory: ""
  pidfile: ""
  use-syslog: no
  do-not-query-localhost: no
  module-config: "subnetcache iterator"
  client-subnet-zone: cdn.example
stub-zone:
  name: cdn.example
  stub-addr: `+geoHost+`@OURS
`)
	b.start("unbound", "-d", "-c", "unbound.conf")
	serveBench{b}.daemon("sotto", "serve", `listen: {dns: `+resolverHost+`:OURS}
control-socket: sotto.sock
access: {allow: [loopback, 198.18.0.0/15]}
forward: [{zone: cdn.example, to: "`+geoHost+`:OURS", recursive: false, validate: false}]
privacy: {policy: "off"}
client-subnet: {zones: [cdn.example], trusted: [loopback]}
`)
	version := b.until("dig +short -p THEIRS @"+resolverHost+" version.bind CH TXT", "unbound")

	random, seen := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	var ours, theirs int64
	for range 600 {
		query, from := randomSubscriber(random)
		before := geo.queries.Load()
		got := b.steered(query, from, b.ours)
		between := geo.queries.Load()
		want := b.steered(query, from, b.theirs)
		ours, theirs, seen[got] = ours+between-before, theirs+geo.queries.Load()-between, true
		if got != want {
			b.Fatalf("from %v:\n%v\ngot %s, and Unbound %s", from, query, got, want)
		}
	}
	b.Logf("%d upstream queries, and %d by %s", ours, theirs, version)
	if ours > theirs || len(seen) < 2*len(geoRegions) {
		b.Errorf("sotto sent more, or the clients met only %d answers", len(seen))
	}
	b.shows("sotto ctl -c sotto.yaml cache edge.cdn.example", "client subnet 198.19.0.0/20", "client subnet none")
	b.run("sotto ctl -c sotto.yaml flush edge.cdn.example")
	b.shows("sotto ctl -c sotto.yaml trace --client 198.19.3.3 edge.cdn.example", "192.0.2.2", "198.19.3.0/24 with scope /20")
}

func randomSubscriber(random *rand.Rand) (query *dns.Msg, from netip.Addr) {
	name := []string{"edge", "video", "www", "pop1"}[random.IntN(4)] + ".cdn.example."
	query = new(dns.Msg).SetQuestion(name, []uint16{dns.TypeA, dns.TypeA, dns.TypeAAAA}[random.IntN(3)]).SetEdns0(1232, false)
	region := geoRegions[random.IntN(len(geoRegions))]
	address := region.Addr().AsSlice()
	for bit := region.Bits(); bit < 8*len(address); bit++ {
		address[bit/8] |= byte(random.IntN(2)) << (7 - bit%8)
	}
	client, _ := netip.AddrFromSlice(address)
	option := &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 2, SourceNetmask: 56, Address: address}
	switch way := random.IntN(6); {
	case client.Is6():
	case way == 0:
		option.Family, option.SourceNetmask = 1, 0
	case way == 1:
		option.Family, option.SourceNetmask = 1, 24
	default:
		return query, client
	}
	query.IsEdns0().Option = []dns.EDNS0{option}
	return query, netip.MustParseAddr("127.0.0.1")
}

// steered returns the rcode and the data of the answer.
func (b bench) steered(query *dns.Msg, from netip.Addr, port string) string {
	client := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: from.AsSlice()}}}
	reply, _, err := client.Exchange(query, resolverHost+":"+port)
	b.check(err)
	text := dns.RcodeToString[reply.Rcode]
	for _, rr := range reply.Answer {
		text += " " + dns.Field(rr, 1)
	}
	return text
}
