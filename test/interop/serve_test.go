//go:build interop

package interop

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// The hosts of a serveBench. All use the port OURS, unless a test says otherwise.
const (
	rootHost      = "127.0.53.1"
	exampleHost   = "127.0.53.2"
	resolverHost  = "127.0.53.3"
	forwarderHost = "127.0.53.4"
)

// A serveBench is a signed root and a zone below it, each with its own "sotto auth". The zone has a
// key in its delegation, and resolverHost has one at its reverse name.
type serveBench struct{ bench }

func TestServe(t *testing.T) {
	for name, test := range map[string]func(serveBench){
		"SealedChain":      func(b serveBench) { captureChain(b, "opportunistic") },
		"UnsealedChain":    func(b serveBench) { captureChain(b, "off") },
		"Clients":          clientsOfServe,
		"getent":           getentThroughServe,
		"ForwardToUnbound": forwardToUnboundByTLS,
	} {
		t.Run(name, func(t *testing.T) { test(newServeBench(t)) })
	}
}

func newServeBench(t *testing.T) serveBench {
	b := serveBench{newBench(t)}
	publish := func(name, origin, host, records, settings string) (ds string) {
		b.write(name+".zone", fmt.Sprintf("$TTL 60\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A %s\n%s\n", host, records))
		key := b.run("sotto keygen dnssec --ksk " + origin)
		b.run(fmt.Sprintf("sotto sign --origin %s --key %s -o %s.signed %[3]s.zone", origin, key, name))
		b.daemon(name, "auth", fmt.Sprintf("listen: {dns: %s:OURS}\nzones: [{name: %s, file: %s.signed}]\n%s", host, origin, name, settings))
		return b.run("sotto ds " + key)
	}
	b.write("resolver.pub", b.run("sotto keygen nsk -o resolver.nsk 3.53.0.127.in-addr.arpa"))
	delegation := []string{"example. NS ns.example.", "ns.example. A " + exampleHost, "$INCLUDE resolver.pub", b.run("sotto keygen nsk -o example.nsk example")}
	ds := publish("example", "example", exampleHost,
		"www A 192.0.2.1\nwww AAAA 2001:db8::1\nalias CNAME www\nconfidential A 192.0.2.2\nbig TXT "+strings.Repeat(strings.Repeat("x", 250)+" ", 8)+"end",
		"dnsenc: {key-files: example.nsk}")
	anchor := publish("root", ".", rootHost, strings.Join(append(delegation, ds), "\n"), "")
	b.write("root.ds", anchor)
	b.write("root.hints", ". NS ns.\nns. A "+rootHost)
	ds4 := strings.Fields(anchor[strings.Index(anchor, "DS")+2:])
	b.write("delv.conf", fmt.Sprintf("trust-anchors { . static-ds %s %q; };\n", strings.Join(ds4[:3], " "), ds4[3]))
	b.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dns.example " +
		"-addext subjectAltName=DNS:dns.example,IP:" + resolverHost + " -keyout tls.key -out tls.crt")
	b.write("client.yaml", commonSettings)
	return b
}

// Special-use names are off so that a loopback address can have a reverse zone.
const commonSettings = `resolver: {root-hints: root.hints, upstream-port: OURS, query-loopback: true}
dnssec: {trust-anchor-files: root.ds}
local: {special-use: false}
tls: {certificate: tls.crt, key: tls.key, ca-file: tls.crt}
`

func (b serveBench) daemon(name, command, settings string) {
	b.write(name+".yaml", settings)
	b.startAs(name, b.sotto, command, "-c", name+".yaml")
	b.until("cat "+name+".log", "listening")
}

func (b serveBench) serve(name, settings string) {
	b.daemon(name, "serve", commonSettings+"control-socket: "+name+".sock\n"+settings)
}

// captureChain sends a name from a stub, through a forwarder that has no key, to the resolver and on
// to the authority. It also sends it from a client without DNSENC, which the forwarder seals for.
func captureChain(b serveBench, policy string) {
	privacy := "privacy: {policy: " + policy + ", probe-transports: false}\n"
	b.serve("resolver", privacy+"listen: {dns: "+resolverHost+":OURS}\ndnsenc: {key-files: resolver.nsk}")
	b.serve("forwarder", privacy+"listen: {dns: ["+forwarderHost+":OURS, "+forwarderHost+":THEIRS]}\nforward: [{zone: ., to: "+resolverHost+"}]")
	b.start("tcpdump", "-i", "lo", "-n", "-l", "-A", "--immediate-mode", "port", b.ours)
	b.until("cat tcpdump.log", "listening on lo")

	stub, how := "sotto query -c client.yaml --set privacy.policy="+policy, "in clear text"
	pin := ""
	if policy != "off" {
		pin, how = " --nsk resolver.pub", "sealed to"
	}
	b.shows(stub+pin+" @"+forwarderHost+" confidential.example", "192.0.2.2", "secure", how)
	b.shows(stub+pin+" --set dnsenc.method=2 @"+forwarderHost+" confidential-too.example", "NXDOMAIN", how)
	b.shows(stub+" @"+resolverHost+" confidential.example TXT", "no TXT records", how)
	b.shows("dig -p THEIRS @"+forwarderHost+" confidential.example MX", "NOERROR", " ad;")
	b.shows("dig -p OURS @"+rootHost+" end-of-capture", "NXDOMAIN")

	capture := b.until("cat tcpdump.log", "end-of-capture")
	for _, host := range []string{forwarderHost, resolverHost, exampleHost} {
		exposed, reached := false, false
		for _, packet := range strings.Split(capture, " IP ")[1:] {
			header, _, _ := strings.Cut(packet, "\n")
			if strings.Contains(header, host+"."+b.ours) {
				reached, exposed = true, exposed || strings.Contains(packet, "confidential")
			}
		}
		if !reached || exposed != (policy == "off") {
			b.Errorf("%s: captured %t, with the name %t\n%s", host, reached, exposed, capture)
		}
	}
}

func clientsOfServe(b serveBench) {
	b.serve("resolver", fmt.Sprintf("listen: {dns: %s:OURS, tls: %[1]s:THEIRS, quic: %[1]s:THEIRS, https: %[1]s:443}\ndnsenc: {key-files: resolver.nsk}", resolverHost))
	const at, verified = " @" + resolverHost, " +tls-ca=tls.crt +tls-hostname=dns.example"
	for _, client := range []string{
		"dig -p OURS", "dig -p OURS +tcp", "dig -p THEIRS +tls" + verified, "dig +https" + verified,
		"kdig -p OURS", "kdig -p THEIRS +tls" + verified, "kdig +https" + verified, "kdig +https-get" + verified,
		"kdig -p THEIRS" + verified + " +quic", // last, or the TLS options undo it
	} {
		b.shows(client+at+" alias.example +dnssec", "NOERROR", " ad;", "192.0.2.1", "RRSIG")
		b.shows(client+at+" nothing.example +dnssec", "NXDOMAIN", " ad;", "NSEC")
		b.shows(client+at+" big.example TXT", "NOERROR", `"end"`)
	}
	b.shows("delv -a delv.conf -p OURS"+at+" alias.example", "; fully validated", "192.0.2.1")
	b.shows("delv -a delv.conf -p OURS"+at+" nothing.example", "negative response, fully validated")
	for _, server := range []string{"tls://" + resolverHost + ":THEIRS#dns.example", "quic://" + resolverHost + ":THEIRS", "https://" + resolverHost} {
		b.shows("sotto query -c client.yaml www.example @"+server, "192.0.2.1", "encrypted by")
		b.shows("sotto query -c client.yaml --nsk resolver.pub www.example @"+server, "192.0.2.1", "sealed to pinned key")
	}
	b.shows("sotto query -c client.yaml www.example @tls://"+resolverHost+":THEIRS#other.example", "not other.example")

	query, err := new(dns.Msg).SetQuestion("www.example.", dns.TypeA).Pack()
	b.check(err)
	b.check(os.WriteFile(filepath.Join(b.dir, "query"), query, 0o600))
	const curl = "curl -sS --fail --noproxy * --cacert tls.crt https://" + resolverHost + "/dns-query"
	for _, line := range []string{
		curl + "?dns=" + base64.RawURLEncoding.EncodeToString(query),
		curl + " -H content-type:application/dns-message --data-binary @query",
		curl + " -H content-type:application/dns-message --data-binary @query --http1.1",
	} {
		b.run(line + " -o reply")
		reply, err := os.ReadFile(filepath.Join(b.dir, "reply"))
		b.check(err)
		if m := new(dns.Msg); m.Unpack(reply) != nil || len(m.Answer) != 1 || !strings.HasSuffix(m.Answer[0].String(), "192.0.2.1") {
			b.Errorf("%s:\n%v", line, m)
		}
	}
}

func getentThroughServe(b serveBench) {
	b.serve("resolver", "listen: {dns: "+resolverHost+":53}")
	b.write("resolv.conf", "nameserver "+resolverHost+"\nsearch example\n")
	b.write("nsswitch.conf", "hosts: dns\n")
	b.write("getent.sh", "mount --bind resolv.conf /etc/resolv.conf && mount --bind nsswitch.conf /etc/nsswitch.conf && getent \"$@\"\necho status $?\n")
	const getent = "unshare --mount sh getent.sh --no-addrconfig "
	b.shows(getent+"ahosts alias.example", "192.0.2.1", "2001:db8::1", "www.example", "status 0")
	b.shows(getent+"ahostsv4 www", "192.0.2.1", "status 0")
	b.shows(getent+"ahosts nothing.example", "status 2")
}

func forwardToUnboundByTLS(b serveBench) {
	b.write("unbound.conf", `server:
  interface: `+resolverHost+`@THEIRS
  tls-port: THEIRS
  tls-service-key: tls.key
  tls-service-pem: tls.crt
  username: ""
  chroot: ""
  directory: ""
  pidfile: ""
  use-syslog: no
  do-not-query-localhost: no
  trust-anchor-file: root.ds
stub-zone:
  name: "."
  stub-addr: `+rootHost+`@OURS
stub-zone:
  name: example
  stub-addr: `+exampleHost+`@OURS
`)
	b.start("unbound", "-d", "-c", "unbound.conf")
	b.until("kdig +tls -p THEIRS @"+resolverHost+" . SOA", "NOERROR")
	const forward = "privacy: {policy: strict}\nlisten: {dns: %s}\nforward: [{zone: ., to: 'tls://" + resolverHost + ":THEIRS#%s'}]"
	b.serve("forwarder", fmt.Sprintf(forward, forwarderHost+":OURS", "dns.example"))
	b.shows("dig -p OURS @"+forwarderHost+" alias.example", "192.0.2.1", " ad;")
	b.shows("dig -p OURS @"+forwarderHost+" nothing.example", "NXDOMAIN", " ad;")
	b.shows("sotto doctor -c forwarder.yaml", "answers over tls", "is serving there")

	b.serve("wary", fmt.Sprintf(forward, forwarderHost+":THEIRS", "other.example"))
	b.shows("dig -p THEIRS @"+forwarderHost+" www.example", "SERVFAIL", "not other.example")
}
