//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
)

const (
	routerMAC = "02:00:00:00:00:01"
	childMAC  = "02:00:00:00:00:0c"
	parentMAC = "02:00:00:00:00:0d"
)

// A homeBench is a bridge with sotto on it, which has no capabilities, and two devices. Each of the three has a
// network namespace of its own.
type homeBench struct {
	bench
	router, child, parent string // each runs a command there
}

func TestDevices(t *testing.T) {
	for name, test := range map[string]func(homeBench){
		"FirstQuery":    firstQueryGetsTheView,
		"LostProbe":     lostProbeGivesNoOtherView,
		"ChangingHands": addressChangesHands,
		"Routed":        routedClientsDoNotWait,
		"Proxied":       proxiedClientsGetTheirView,
		"Local":         localFollowsTheInterfaces,
		"Names":         namesHoldOverIPv6,
	} {
		t.Run(name, func(t *testing.T) { test(newHomeBench(t)) })
	}
}

func newHomeBench(t *testing.T) homeBench {
	b := homeBench{bench: newBench(t)}
	b.router, _ = b.namespace("router")
	b.ip(b.router, "link add name lan address "+routerMAC+" type bridge", "addr add 10.7.0.1/24 dev lan",
		"addr add 2001:db8:1::1/64 dev lan nodad", "addr add fe80::1/64 dev lan nodad", "link set lan up")
	b.child, b.parent = b.device("child", childMAC, "10.7.0.12"), b.device("parent", parentMAC, "10.7.0.13")
	b.write("leases", "0 "+childMAC+" 10.7.0.200 tablet *\n")
	b.write("hosts", "10.7.0.13 laptop.home.arpa\n")
	b.write("sotto.yaml", `listen: {dns: ["0.0.0.0:OURS", "[::]:OURS"], http: "127.0.0.1:THEIRS"}
control-socket: ctl.sock
access: {allow: [local]}
devices: {leases: leases}
local: {records: ["view.example. TXT default"], hosts: hosts}
views: [{name: child, macs: `+childMAC+`, extend: false, local: {records: ["view.example. TXT child"]}}]`)
	words := strings.Fields(b.router + "setpriv --bounding-set=-all --inh-caps=-all " + b.sotto + " serve -c sotto.yaml")
	b.startAs("sotto", words[0], words[1:]...)
	b.until("cat sotto.log", "listening")
	return b
}

func (b bench) namespace(name string) (enter string, pid int) {
	pid = b.startAs(name, "unshare", "--net", "sh", "-c", "ip link set lo up && echo ready && exec sleep 600").Pid
	b.until("cat "+name+".log", "ready")
	return fmt.Sprintf("nsenter --target %d --net ", pid), pid
}

func (b bench) ip(host string, commands ...string) {
	b.Helper()
	for _, command := range commands {
		b.run(host + "ip " + command)
	}
}

// device knows the router's MAC address already, so the router's kernel hears nothing of it before a query.
func (b homeBench) device(name, mac, addr string) string {
	host, pid := b.namespace(name)
	b.ip(b.router, fmt.Sprintf("link add name to-%s type veth peer name eth0 address %s netns %d", name, mac, pid), "link set to-"+name+" master lan up")
	b.ip(host, "addr add "+addr+"/24 dev eth0", "link set eth0 addrgenmode none", "link set eth0 up")
	for _, router := range []string{"10.7.0.1", "2001:db8:1::1", "fe80::1"} {
		b.ip(host, "neigh add "+router+" lladdr "+routerMAC+" dev eth0")
	}
	b.until(b.router+"bridge link show dev to-"+name, "forwarding")
	return host
}

// dig asks just once, from an address.
func dig(host, from string) string {
	route := "-b " + from + " @10.7.0.1"
	if addr := netip.MustParseAddr(from); addr.IsLinkLocalUnicast() {
		route = "@fe80::1%eth0" // dig cannot bind to such an address, so it must be the only one
	} else if addr.Is6() {
		route = "-b " + from + " @2001:db8:1::1"
	}
	return host + "dig -p OURS +tries=1 +timeout=8 " + route + " view.example TXT"
}

func firstQueryGetsTheView(b homeBench) {
	b.shows(dig(b.child, "10.7.0.12"), `"child"`)
	b.shows(dig(b.parent, "10.7.0.13"), `"default"`)
	for _, addr := range []string{"2001:db8:1::a1", "2001:db8:1::a2", "fe80::a3"} {
		b.ip(b.child, "addr add "+addr+"/64 dev eth0 nodad")
		if known := b.run(b.router + "ip neigh show " + addr); known != "" {
			b.Fatalf("the kernel knows too much for this test: %s", known)
		}
		b.shows(dig(b.child, addr), `"child"`)
	}
	b.ip(b.router, "neigh flush dev lan")
	b.shows("sotto ctl --socket ctl.sock why view.example --client 2001:db8:1::a1", "child")
	b.shows("sotto ctl --socket ctl.sock trace view.example TXT --client 10.7.0.12", "in view child")
	b.shows(dig(b.child, "2001:db8:1::a2")+" +tcp", `"child"`)
	b.shows(dig(b.router, "10.7.0.1"), `"default"`)
}

// The device ignores ARP until sotto has given up, and the kernel has not.
func lostProbeGivesNoOtherView(b homeBench) {
	b.write("ignore.sh", "f=/proc/sys/net/ipv4/conf/eth0/arp_ignore; echo 8 >$f; echo deaf; sleep 2; echo 0 >$f")
	words := strings.Fields(b.child + "sh ignore.sh")
	b.startAs("ignore", words[0], words[1:]...)
	b.until("cat ignore.log", "deaf")
	if out, _ := b.try(b.expand(dig(b.child, "10.7.0.12"))); !strings.Contains(out, "MAC address") && !strings.Contains(out, `"child"`) {
		b.Errorf("got neither a failure nor the device's view:\n%s", out)
	}
	b.shows(dig(b.child, "10.7.0.12"), `"child"`)
}

func addressChangesHands(b homeBench) {
	const addr = "10.7.0.200" // which is leased to the child throughout
	b.ip(b.parent, "neigh del 10.7.0.1 dev eth0")
	b.ip(b.child, "neigh del 10.7.0.1 dev eth0")
	b.ip(b.parent, "addr flush dev eth0")
	b.ip(b.child, "addr flush dev eth0")
	for range 5 {
		for _, turn := range [][2]string{{b.child, `"child"`}, {b.parent, `"default"`}} {
			b.ip(turn[0], "addr add "+addr+"/24 dev eth0")
			b.shows(dig(turn[0], addr), turn[1])
			b.ip(turn[0], "addr flush dev eth0", "neigh flush dev eth0")
		}
	}
}

// The address is in the subnet, and yet behind a router.
func routedClientsDoNotWait(b homeBench) {
	b.ip(b.child, "addr add 10.7.0.99/32 dev lo")
	b.ip(b.router, "route add 10.7.0.99 via 10.7.0.12")
	b.shows(dig(b.child, "10.7.0.99"), `"default"`)
}

func proxiedClientsGetTheirView(b homeBench) {
	const query = "AAABAAABAAAAAAAABHZpZXcHZXhhbXBsZQAAEAAB" // view.example TXT
	for client, view := range map[string]string{"10.7.0.12": "child", "10.7.0.13": "default", "10.7.0.77": "default"} {
		b.shows(b.router+"curl -sS --noproxy * -H X-Forwarded-For:"+client+" http://127.0.0.1:THEIRS/dns-query?dns="+query+" -o -", view)
	}
}

func localFollowsTheInterfaces(b homeBench) {
	b.ip(b.child, "addr add 2001:db8:2::c/64 dev eth0 nodad", "route add 2001:db8:1::/64 dev eth0")
	b.ip(b.router, "route add 2001:db8:2::/64 dev lan")
	ask := dig(b.child, "2001:db8:2::c")
	b.shows(ask, "REFUSED")
	b.ip(b.router, "addr add 2001:db8:2::1/128 dev lan nodad") // as from DHCPv6
	if out := b.until(ask, "NOERROR"); !strings.Contains(out, `"child"`) {
		b.Error(out)
	}
	b.ip(b.router, "addr del 2001:db8:2::1/128 dev lan")
	b.until(ask, "REFUSED")

	b.ip(b.router, "addr add 198.51.100.7/24 dev lan")
	b.until("cat sotto.log", "the public subnet 198.51.100.0/24")
}

func namesHoldOverIPv6(b homeBench) {
	b.ip(b.child, "addr add 2001:db8:1::c/64 dev eth0 nodad")
	b.ip(b.parent, "addr add 2001:db8:1::d/64 dev eth0 nodad")
	b.shows(dig(b.parent, "10.7.0.13"), "NOERROR")
	b.shows(dig(b.parent, "2001:db8:1::d"), "NOERROR")
	b.shows(dig(b.child, "2001:db8:1::c"), "NOERROR")
	const top = "sotto ctl --socket ctl.sock top"
	b.shows(top, "tablet, laptop.home.arpa")
	b.check(os.Remove(b.dir + "/leases"))
	b.await("the lease is forgotten", func() bool { return !strings.Contains(b.run(top), "tablet") })
}
