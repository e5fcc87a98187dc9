//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"
)

// TestDoctorFindsNoProblemAtOtherServers has each make as the parent and the server of ordinary zones.
// None of them answers a question for the NSK at a delegation from the parent's side.
func TestDoctorFindsNoProblemAtOtherServers(t *testing.T) {
	for name, start := range serverMakes {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			host, _ := b.namespace("host")
			b.ip(host, "address add 192.0.2.1/32 dev lo", "address add 192.0.2.2/32 dev lo")
			publish := func(origin, address, flags, text string) (delegation string) {
				servers := fmt.Sprintf("%s NS ns.%s\nns.%[2]s A %s\n", origin, strings.TrimPrefix(origin, "."), address)
				b.write(origin+"zone", "$TTL 1h\n@ SOA ns admin 1 1h 1h 1w 1h\n"+servers+text)
				if flags == "unsigned" {
					return servers
				}
				b.run("mv " + origin + "zone source")
				key := b.run("sotto keygen dnssec --ksk " + origin)
				b.run(fmt.Sprintf("sotto sign --origin %s --key %s %s -o %[1]szone source", origin, key, flags))
				return servers + b.run("sotto ds "+key) + "\n"
			}
			var children string
			var atParent, apart []servedZone
			for _, parent := range []struct{ origin, flags string }{{"nsec.", ""}, {"optout.", "--nsec3 --opt-out"}} {
				children += publish(parent.origin, "192.0.2.1", parent.flags,
					publish("signed."+parent.origin, "192.0.2.2", "", "")+publish("unsigned."+parent.origin, "192.0.2.2", "unsigned", "")+
						publish("beside."+parent.origin, "192.0.2.1", "", ""))
				atParent = append(atParent, servedZone{name: parent.origin}, servedZone{name: "beside." + parent.origin})
				apart = append(apart, servedZone{name: "signed." + parent.origin}, servedZone{name: "unsigned." + parent.origin})
			}
			root := strings.SplitAfter(publish(".", "192.0.2.1", "", children), "\n")
			b.write("hints", "$TTL 1h\n"+root[0]+root[1])
			b.write("anchor", root[2])
			atParent = append(atParent, servedZone{name: "."})
			for address, zones := range map[string][]servedZone{"192.0.2.1": atParent, "192.0.2.2": apart} {
				start(b, host, address, address, zones...)
				for _, z := range zones {
					b.until(host+"dig +tries=1 +time=1 +norec @"+address+" "+z.name+" SOA", "ANSWER: 1")
				}
			}
			b.write("sotto.yaml", "resolver: {root-hints: hints}\ndnssec: {trust-anchor-files: anchor, built-in-anchors: false}")
			for _, z := range append(atParent, apart...) {
				if report := b.run(host + b.sotto + " doctor -c sotto.yaml --zone " + z.name); !strings.Contains(report, "asked without a seal") {
					t.Errorf("%s:\n%s", z.name, report)
				}
			}
		})
	}
}
