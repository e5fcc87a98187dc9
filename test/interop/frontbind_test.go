//go:build interop

package interop

import (
	"fmt"
	"testing"
)

// TestAFrontBeforeAnOldStyleBIND has a backend that recurses for its own host, and sends datagrams larger than the MTU.
func TestAFrontBeforeAnOldStyleBIND(t *testing.T) {
	b := newBench(t)
	host, _ := b.namespace("host")
	b.ip(host, "link set lo mtu 1500", "address add 192.0.2.1/32 dev lo")
	b.write("zone", authApex+"$GENERATE 1-60 big TXT some-text-to-fill-the-reply-$\n")
	b.write("named.conf", fmt.Sprintf(`controls { };
options { directory %q; pid-file none; session-keyfile none; listen-on { 127.0.0.1; }; dnssec-validation no; max-udp-size 4096; };
zone "example" { type primary; file "zone"; };
`, b.dir))
	b.write("front.yaml", "listen: {dns: 192.0.2.1}\nbackend: 127.0.0.1\n")
	b.startIn(host, "named", "named", "-g", "-n", "1", "-c", b.dir+"/named.conf")
	b.startIn(host, "front", b.sotto, "auth", "-c", "front.yaml")
	ask := host + "dig +tries=1 @192.0.2.1 "
	b.until(ask+"example SOA", "admin.example.")

	b.shows(ask+"far.away A", "status: REFUSED")
	b.shows(ask+"+bufsize=4096 big.example TXT", "ANSWER: 60")
}
