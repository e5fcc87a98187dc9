//go:build interop

package interop

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// importedUnbound is an Unbound's settings, but for where it listens and forwards to.
const importedUnbound = `
  module-config: "respip iterator"
  do-not-query-localhost: no
  define-tag: "family garden malware"
  include: "acl*.conf"
  local-zone: "lan." static
  local-data: "nas.lan. A 192.168.1.5"
  local-data: 'nas.lan. 60 IN TXT "two words" "# three"'
  local-data-ptr: "192.168.1.5 nas.lan"
  local-data: "pin.example. A 192.0.2.1"
  local-zone: "ads.example." always_nxdomain
  local-zone: "good.ads.example." transparent
  local-zone: "moved.example." redirect
  local-data: "moved.example. A 192.0.2.2"
  local-zone: "adult.example." static
  local-zone-tag: "adult.example." "family garden"
view:
  name: "alone"
  local-data: "own.example. A 192.0.2.3"
view:
  name: "first"
  view-first: yes
  local-zone: "ads.example." transparent
  local-data: "pin.example. A 192.0.2.4"
  local-zone: "lan." always_transparent
rpz:
  name: "orders.rpz"
  zonefile: "policy.zone"
  rpz-action-override: nodata
rpz:
  name: "feed.rpz"
  zonefile: "feed.zone"
  tags: "malware"
`

const importedClients = `
access-control: 127.0.0.2 refuse
access-control-view: 127.0.1.0/24 alone
access-control: 127.0.1.2 allow
access-control-view: 127.0.1.3 first
access-control-tag: 127.0.2.0/24 "family malware"
access-control-tag: 127.0.3.0/24 "garden"
access-control-tag-action: 127.0.3.0/24 garden redirect
access-control-tag-data: 127.0.3.0/24 garden "A 192.0.2.5"
`

func TestImportedSettingsAnswerAsUnboundDoes(t *testing.T) {
	b := newBench(t)
	upstream, closed := b.freePort(), b.freePort()
	head := func(port string) string {
		return fmt.Sprintf("server:\n directory: %q chroot: \"\" username: \"\" pidfile: \"\" use-syslog: no interface: 127.0.0.1@%s\n", b.dir, port)
	}
	b.write("upstream.conf", head(upstream)+` local-zone: "." redirect local-data: ". A 192.0.2.99"`)
	b.write("acl.conf", importedClients)
	b.write("policy.zone", "$ORIGIN orders.rpz.\n"+policyApex+"banned.example CNAME .\n")
	b.write("feed.zone", "$ORIGIN feed.rpz.\n"+policyApex+"evil.example CNAME .\n")
	rest := importedUnbound + "forward-zone: name: . forward-addr: 127.0.0.1@" + upstream +
		"\nforward-zone: name: two.example forward-addr: 127.0.0.1@" + upstream + " forward-addr: 127.0.0.1@" + closed + "\n"
	// Unbound may try the closed port for over two seconds, and would then drop its reply as too late.
	b.write("unbound.conf", head("THEIRS")+" discard-timeout: 0"+rest)
	b.write("ours.conf", head("OURS")+rest)
	b.run("unbound-checkconf unbound.conf")
	b.write("sotto.yaml", b.run("sotto import ours.conf"))
	b.shows("sotto check -c sotto.yaml", "ok")
	b.startAs("upstream", "unbound", "-d", "-c", "upstream.conf")
	b.until("dig @127.0.0.1 -p "+upstream+" www.example", "192.0.2.99")
	b.start("unbound", "-d", "-c", "unbound.conf")
	b.start(b.sotto, "serve", "-c", "sotto.yaml", "--set", "control-socket=control")
	b.until("dig @127.0.0.1 -p THEIRS nas.lan", "192.168.1.5")
	b.until("dig @127.0.0.1 -p OURS nas.lan", "192.168.1.5")

	ask := func(from, port, name, qtype string) string {
		client := dns.Client{Timeout: 10 * time.Second, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(from)}}}
		reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.StringToType[qtype]), "127.0.0.1:"+port)
		b.check(err)
		records := []string{dns.RcodeToString[reply.Rcode]}
		for _, rr := range reply.Answer {
			rr.Header().Ttl = 0
			records = append(records, rr.String())
		}
		slices.Sort(records)
		return strings.Join(records, "; ")
	}
	for from := range strings.FieldsSeq("127.0.0.1 127.0.0.2 127.0.1.1 127.0.1.2 127.0.1.3 127.0.2.1 127.0.3.1") {
		for question := range strings.FieldsSeq(`www.example/A a.two.example/A nas.lan/A nas.lan/TXT nas.lan/AAAA no.lan/A 5.1.168.192.in-addr.arpa/PTR
			pin.example/A pin.example/MX a.pin.example/A ads.example/A a.ads.example/A good.ads.example/A moved.example/A a.b.moved.example/A
			adult.example/A www.adult.example/A own.example/A banned.example/A evil.example/A`) {
			name, qtype, _ := strings.Cut(question, "/")
			if ours, theirs := ask(from, b.ours, name, qtype), ask(from, b.theirs, name, qtype); ours != theirs {
				t.Errorf("%s from %s: sotto gives %s, and Unbound %s", question, from, ours, theirs)
			}
		}
	}
}
