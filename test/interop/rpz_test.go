//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/authority"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/test/policy"
)

const (
	policyData = "../policy/testdata"
	policyApex = "$TTL 60\n@ SOA localhost. nobody.invalid. 1 3600 600 604800 60\n@ NS localhost.\n"
)

func (b bench) startPolicyBIND(options, rest string) {
	b.write("named.conf", fmt.Sprintf(`options {
  directory %q; pid-file none; session-keyfile none; dnssec-validation no;
  listen-on port THEIRS { 127.0.0.1; }; listen-on-v6 { none; };
  %s
};
controls { };
%s`, b.dir, options, rest))
	b.start("named", "-g", "-4", "-n", "1", "-c", "named.conf")
}

// servePolicyWorld puts the servers of the policy cases on real sockets, and returns their port.
func (b bench) servePolicyWorld() string {
	world, port := dnstest.Load(b.T, policyData+"/world.txtar"), b.freePort()
	for line := range strings.Lines(world.Spec.Servers) {
		words := strings.Fields(line)
		cfg := authority.Config{Listen: []listener.Address{{Addr: netip.MustParseAddrPort(words[1] + ":" + port)}}}
		for _, text := range words[2:] {
			if name := dnswire.MustName(text); text != "dead.example." {
				cfg.Zones = append(cfg.Zones, authority.Zone{Name: name, Data: world.Zone(name)})
			}
		}
		server, err := authority.Start(cfg)
		b.check(err)
		b.Cleanup(server.Close)
	}
	b.write("hints", world.HintsText())
	b.write("anchor", world.AnchorText())
	return port
}

func TestPolicyCasesAgreeWithBIND(t *testing.T) { playBesideBIND(t, "given", "cases.txt") }

func TestLandingPageAgreesWithBIND(t *testing.T) {
	playBesideBIND(t, "cname garden.good.example", "landing.txt")
}

// playBesideBIND gives the action to the first zone that is enforced, and adds two lines that block nothing.
func playBesideBIND(t *testing.T, action, cases string) {
	b := newBench(t)
	b.check(os.CopyFS(b.dir, os.DirFS(policyData)))
	b.write("first.zone", b.run("cat first.zone")+"\nwww.good.example. CNAME .\nbücher.example CNAME .\n")
	port := b.servePolicyWorld()
	b.startPolicyBIND(`port `+port+`; allow-recursion { 127.0.0.0/8; };
  response-policy { zone "trial.rpz" policy disabled; zone "first.rpz" policy `+action+`; zone "second.rpz"; };`, `
zone "." { type hint; file "hints"; };
zone "trial.rpz" { type primary; file "trial.zone"; };
zone "first.rpz" { type primary; file "first.zone"; };
zone "second.rpz" { type primary; file "second.zone"; };`)
	b.write("sotto.yaml", `listen: {dns: 127.0.0.1:OURS}
control-socket: control
resolver: {root-hints: hints, query-loopback: true, upstream-port: `+port+`}
dnssec: {trust-anchor-files: anchor}
privacy: {policy: off}
rpz:
  - {name: trial.rpz, file: trial.zone, log-only: true}
  - {name: first.rpz, file: first.zone, action: `+action+`}
  - {name: second.rpz, file: second.zone}`)
	b.start(b.sotto, "serve", "-c", "sotto.yaml")
	b.until("cat sotto.log", "listening")
	for _, name := range []string{"trial", "first", "second"} {
		b.until("cat named.log", "rpz: "+name+".rpz: reload done")
	}
	for name, port := range map[string]string{"BIND": b.theirs, "sotto": b.ours} {
		t.Run(name, func(t *testing.T) { policy.Play(t, "127.0.0.1:"+port, policyData+"/"+cases) })
	}
}

// policyLoad asks a thousand times a second, for two minutes at most, until stop is called. A name
// that is listed from the start must never get through, and no query may go unanswered.
func (b bench) policyLoad() (stop func() (queries int64)) {
	const clients, each = 4, 30_000
	var group sync.WaitGroup
	var stopped atomic.Bool
	var count atomic.Int64
	for range clients {
		group.Go(func() {
			client, ready, tick := dns.Client{Timeout: 10 * time.Second}, false, time.Tick(clients*time.Millisecond)
			for i := 0; i < each && !stopped.Load(); i++ {
				<-tick
				name, want := "www.example.", dns.RcodeSuccess
				if i%2 == 1 {
					name, want = fmt.Sprintf("host%d.example.", 100+i*31), dns.RcodeNameError
				}
				reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), "127.0.0.1:"+b.ours)
				if err != nil || reply.Rcode != want && (ready || reply.Rcode != dns.RcodeServerFailure) {
					b.Errorf("%s: %v\n%v", name, err, reply)
					return
				}
				ready = reply.Rcode == want
				count.Add(1)
			}
		})
	}
	stop = func() int64 {
		stopped.Store(true)
		group.Wait()
		return count.Load()
	}
	b.Cleanup(func() { stop() })
	return stop
}

func TestMillionRulesFromBIND(t *testing.T) {
	b := newBench(t)
	rules := []byte(policyApex)
	for i := range 1_000_000 {
		rules = fmt.Appendf(rules, "host%d.example CNAME .\n", i)
	}
	b.write("feed.zone", string(rules))
	b.write("example.zone", authApex+"* A 192.0.2.1\n")
	key := `key "k" { algorithm hmac-sha256; secret "` + authSecret + `"; };`
	b.write("k.key", key)
	b.startPolicyBIND("recursion no; notify explicit; notify-delay 0;", key+`
zone "example" { type primary; file "example.zone"; };
zone "feed.rpz" { type primary; file "feed.zone"; allow-transfer { key k; }; allow-update { key k; };
  also-notify { 127.0.0.1 port OURS key k; }; };`)
	b.until("cat named.log", "all zones loaded")

	b.write("sotto.yaml", `listen: {dns: 127.0.0.1:OURS}
state-dir: state
control-socket: control
forward: [{zone: ., to: 127.0.0.1:THEIRS, recursive: false}]
dnssec: {validate: false}
privacy: {policy: off}
tsig-keys: [{name: k, secret-file: k.key}]
rpz: [{name: feed.rpz, primaries: [{address: 127.0.0.1:THEIRS, key: k}]}]`)
	sotto, began := b.start(b.sotto, "serve", "-c", "sotto.yaml"), time.Now()
	b.until("cat sotto.log", "listening")
	stop := b.policyLoad()
	b.until("cat sotto.log", `"serial": 1, "rules": 1000000`)
	t.Log("transferred in", time.Since(began))

	for i := range 3 {
		b.write("update", fmt.Sprintf("server 127.0.0.1 THEIRS\nzone feed.rpz\ndelete host%[1]d.example.feed.rpz\nadd new%[1]d.example.feed.rpz 60 CNAME .\nsend\n", i))
		b.run("nsupdate -k k.key update")
		began = time.Now()
		b.until(fmt.Sprintf("%snew%d.example", digOurs, i), "NXDOMAIN")
		b.until(fmt.Sprintf("%shost%d.example", digOurs, i), "192.0.2.1")
		t.Log("updated in", time.Since(began))
	}
	b.check(sotto.Signal(syscall.SIGHUP))
	b.until("cat sotto.log", "reloaded")
	b.until("sotto ctl status -c sotto.yaml", "serial 4, 1000000 rules")
	t.Log(stop(), "queries")
	if log := b.run("cat named.log"); strings.Count(log, "AXFR started") != 1 || strings.Count(log, ": IXFR started") != 3 {
		t.Error("want one whole transfer and three of differences")
	}
}
