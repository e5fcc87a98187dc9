//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// TestNarrowedCovertTypesLetDELEGThrough takes type 61440 from the signer through a primary, a secondary and
// a front to a validating resolver, while the next type stays covert.
func TestNarrowedCovertTypesLetDELEGThrough(t *testing.T) {
	const narrowed = "covert: {types: 61441-61695}\n"
	b := newBench(t)
	host, _ := b.namespace("host")
	start := func(command, name, address, settings string) {
		b.write(name+".yaml", "listen: {dns: "+address+"}\n"+settings)
		b.startIn(host, name, b.sotto, command, "-c", name+".yaml")
		b.until(host+"dig +tries=1 +time=1 example SOA @"+address, "ANSWER: 1")
	}
	b.write("zone", authPublic+authCovert+"www TYPE61440 \\# 2 de1e\nchild NS ns.elsewhere.\nchild TYPE61440 \\# 2 c4c4\n")
	key := b.run("sotto keygen dnssec --ksk example")
	b.run("sotto sign --origin example --key " + key + " --covert-types 61441-61695 --zonemd -o signed zone")
	b.write("anchor", b.run("sotto ds "+key))

	start("auth", "primary", "127.0.0.2", narrowed+"zones: [{name: example, file: signed, transfer: {allow: loopback}}]")
	start("auth", "secondary", "127.0.0.3", narrowed+"zones: [{name: example, file: copy, primaries: 127.0.0.2, transfer: {allow: loopback, covert-allow: none}}]")
	nsdAt(b, host, "nsd", "127.0.0.4", servedZone{name: "example.", primary: "127.0.0.3"})
	start("auth", "front", "127.0.0.5", narrowed+"backend: 127.0.0.4")
	resolver := "forward: [{zone: example, to: 127.0.0.5, recursive: false}]\ndnssec: {trust-anchor-files: anchor, built-in-anchors: false}\nprivacy: {policy: 'off'}\n"
	start("serve", "resolver", "127.0.0.6", narrowed+resolver+"control-socket: narrowed.sock")
	start("serve", "default", "127.0.0.7", resolver+"control-socket: default.sock")

	for range 3 { // fetched, cached, and packed
		b.shows(host+"dig @127.0.0.6 +dnssec www.example TYPE61440", " ad;", "DE1E", "RRSIG\tTYPE61440")
	}
	b.shows(host+"dig @127.0.0.6 child.example DS", " ad;", "ANSWER: 0")
	b.shows(host+"dig @127.0.0.6 www.example TYPE61441", "ANSWER: 0")
	b.shows(host+"dig @127.0.0.7 www.example TYPE61440", "NOERROR", "ANSWER: 0")

	copied := b.run(host + "dig @127.0.0.4 +onesoa example AXFR")
	if !strings.Contains(copied, "C4C4") || strings.Contains(copied, "TYPE61441") {
		t.Errorf("NSD's copy:\n%s", copied)
	}
	b.check(os.WriteFile(filepath.Join(b.dir, "copied"), []byte(copied+"\n"), 0o600))
	b.run("ldns-verify-zone -ZZ copied")
}
