//go:build interop

package interop

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func (b bench) startNamedAsSecondary() {
	b.write("named.conf", `include "k.key";
options {
  directory "."; pid-file none; session-keyfile none; recursion no; dnssec-validation no; notify no;
  listen-on port THEIRS { 127.0.0.1; }; listen-on-v6 { none; }; allow-transfer { any; };
};
controls { };
zone "example" { type secondary; file "named.zone"; primaries { 127.0.0.1 port OURS key k; }; };
`)
	b.start("named", "-g", "-n", "1", "-c", "named.conf")
}

func (b bench) startKnotAsSecondary() {
	b.write("knot.conf", fmt.Sprintf(`server:
  listen: 127.0.0.1@THEIRS
  rundir: %[1]q
database:
  storage: %[1]q
key:
  - id: k
    algorithm: hmac-sha256
    secret: %[2]s
remote:
  - id: sotto
    address: 127.0.0.1@OURS
    key: k
acl:
  - id: notify
    key: k
    action: notify
  - id: transfer
    address: 127.0.0.1
    action: transfer
zone:
  - domain: example
    storage: %[1]q
    master: sotto
    acl: [notify, transfer]
`, b.dir, authSecret))
	b.start("knotd", "-c", "knot.conf")
}

func TestIXFR(t *testing.T) {
	for name, start := range map[string]func(bench){
		"NSD": func(b bench) {
			b.startNSD("  request-xfr: 127.0.0.1@OURS k\n  allow-notify: 127.0.0.1 k\n  provide-xfr: 127.0.0.1 NOKEY\n")
		},
		"BIND": bench.startNamedAsSecondary,
		"Knot": bench.startKnotAsSecondary,
	} {
		t.Run(name, func(t *testing.T) { secondaryTakesDifferences(newBench(t), start) })
	}
}

func secondaryTakesDifferences(b bench, startSecondary func(bench)) {
	const hosts = "$GENERATE 1-3000 host$ TXT $\n"
	const settings = `zones: [{name: example, file: zone, update: {allow: key k}, transfer: {allow: key k, covert: strip}%s}]`
	const notify = `, notify: {address: "127.0.0.1:THEIRS", key: k}`
	update := func(lines ...string) {
		b.write("script", "server 127.0.0.1 OURS\nupdate "+strings.Join(lines, "\nsend\nupdate ")+"\nsend\n")
		b.run("nsupdate -k k.key script")
	}
	records := func(dig string) []string {
		return slices.Sorted(strings.SplitSeq(b.run(b.expand(dig+"+noall +answer example AXFR")), "\n"))
	}
	catchUp := func(serial int) {
		b.Helper()
		b.until(digTheirs+"+short example SOA", fmt.Sprintf("admin.example. %d ", serial))
		if !slices.Equal(records(digOurs+"-k k.key "), records(digTheirs)) {
			b.Errorf("at serial %d, the copy differs", serial)
		}
	}
	b.write("zone", authPublic+authCovert+hosts)
	sotto := b.startAuth(fmt.Sprintf(settings, ""))
	startSecondary(b)
	catchUp(1)

	// The secondary hears of these only after a kill.
	update("add new.example 60 A 192.0.2.7", "add www.example 5 A 192.0.2.2", "delete host7.example", `add note.example 60 TYPE61441 \# 1 00`, "delete hidden.example TYPE61441")
	b.check(sotto.Kill())
	b.until(digOurs+"example SOA", "refused")
	sotto = b.startAuth(fmt.Sprintf(settings, notify))
	catchUp(6)

	b.until("cat zone", "new.example.")
	b.write("zone", strings.Replace(b.run("cat zone"), " 6 3600 ", " 20 3600 ", 1)+"\nmine.example. 60 A 192.0.2.8\n")
	b.check(sotto.Signal(syscall.SIGHUP))
	catchUp(20)

	// The two whole zones are those that dig asked for.
	log := b.until("cat sotto.log", `"serial": 20, "records": 30`)
	if strings.Count(log, `"records": 30`) != 2 || !strings.Contains(log, `"serial": 20, "records": 5}`) {
		b.Errorf("the differences were not enough:\n%s", log)
	}
}
