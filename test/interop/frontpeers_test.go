//go:build interop

package interop

import (
	"fmt"
	"strings"
)

// A backendKind is another maker's server, set up to trust loopback and the key k. It serves the zone
// example from the file backend.zone.
type backendKind struct {
	name    string
	start   func(b bench, proxied bool)
	updates bool
}

var backendKinds = []backendKind{{"NSD", startNSDBackend, false}, {"BIND", startBINDBackend, true}, {"Knot", startKnotBackend, true}}

func startNSDBackend(b bench, _ bool) {
	b.run("cp backend.zone nsd.zone")
	b.startNSD("  provide-xfr: 127.0.0.1 NOKEY\n  provide-xfr: 127.0.0.1 k\n  allow-notify: 127.0.0.1 NOKEY\n" +
		"server:\n  identity: behind\n  nsid: ascii_behind\n  answer-cookie: yes\n  rrl-ratelimit: 0\n")
}

func startBINDBackend(b bench, proxied bool) {
	listen := "listen-on port THEIRS { 127.0.0.1; };"
	if proxied {
		listen = "listen-on port THEIRS proxy plain { 127.0.0.1; }; allow-proxy { 127.0.0.1; }; allow-proxy-on { 127.0.0.1; };"
	}
	b.write("named.conf", fmt.Sprintf(`include "%[1]s/k.key";
controls { };
options {
	directory %[1]q; pid-file none; session-keyfile none; listen-on-v6 { none; }; %[2]s
	recursion no; notify no; dnssec-validation no; server-id "behind"; rrset-order { order none; }; querylog yes;
	max-ixfr-ratio unlimited;
};
zone "example" { type primary; file "backend.zone"; allow-transfer { 127.0.0.1; key k; }; allow-update { 127.0.0.1; key k; }; };
`, b.dir, listen))
	b.start("named", "-g", "-n", "1", "-c", b.dir+"/named.conf")
	b.until("cat named.log", "all zones loaded")
}

func startKnotBackend(b bench, proxied bool) {
	allowlist := ""
	if proxied {
		allowlist = "  proxy-allowlist: 127.0.0.1\n"
	}
	b.write("knot.conf", strings.ReplaceAll(`server:
  rundir: DIR
  listen: 127.0.0.1@THEIRS
  identity: behind
  nsid: behind
  edns-client-subnet: on
  udp-workers: 1
  tcp-workers: 1
`+allowlist+`database:
  storage: DIR
log:
  - target: stderr
    any: info
key:
  - id: k
    algorithm: hmac-sha256
    secret: `+authSecret+`
acl:
  - id: loopback
    address: 127.0.0.1
    action: [transfer, update, notify]
  - id: signed
    key: k
    action: [transfer, update, notify]
zone:
  - domain: example
    file: DIR/backend.zone
    acl: [loopback, signed]
  - domain: whoami
    file: DIR/whoami.zone
    module: mod-whoami
`, "DIR", b.dir))
	b.write("whoami.zone", authApex)
	b.start("knotd", "-c", "knot.conf")
	b.until(digTheirs+"example SOA", "admin.example.")
}
