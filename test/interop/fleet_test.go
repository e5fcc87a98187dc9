//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/valkey-io/valkey-go"
)

const (
	secureAnswer, plainAnswer = "192.0.2.1 AD", "192.0.2.1"

	storeHits     = `shared_cache_reads_total{result="hit"}`
	storeRejected = `shared_cache_reads_total{result="rejected"}`
	storeLate     = `shared_cache_reads_total{result="late"}`
	storeWritten  = `shared_cache_writes_total{result="written"}`
)

func TestFleet(t *testing.T) {
	for _, tc := range []struct {
		name  string
		names int
		run   func(*fleetBench)
	}{
		{"a fresh instance starts warm", fleetNames, func(f *fleetBench) { f.startStore(f.ours); startsWarm(f, fleetNames) }},
		{"a Cluster", 1000, shareThroughCluster},
		{"TLS and a password", 100, shareThroughTLS},
		{"a dead or frozen store fails no query", 1, outliveTheStore},
		{"tampering is ignored", 9, ignoreTampering},
		{"other settings do not mix", 9, keepApart},
		{"a flush reaches all", 9, flushTheFleet},
		{"a negative anchor reaches all", 9, anchorTheFleet},
		{"a negative anchor outlives the store", 9, anchorWithoutTheStore},
		{"a removed anchor cannot be replayed", 9, replayAnAnchor},
		{"a trial shares nothing Bogus", 9, shareDuringTrial},
		{"sites share flushes and no answers", 9, keepSitesApart},
		{"exempt zones are not shared", 9, exemptZones},
		{"the store changes on reload", 9, changeTheStore},
		{"the guide's permissions do for Valkey", 9, func(f *fleetBench) { f.startStore(f.ours); useGuidesPermissions(f, f.ours) }},
		{"the guide's permissions do for Redis", 9, func(f *fleetBench) { f.startStoreOf("redis-server", f.ours); useGuidesPermissions(f, f.ours) }},
		{"the guide's permissions do for a Cluster", 9, func(f *fleetBench) { ports, _ := f.startCluster(); useGuidesPermissions(f, ports...) }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := newFleetBench(newBench(t), tc.names)
			f.write("fleet.key", authSecret+"\n")
			tc.run(f)
		})
	}
}

// startStore starts Valkey on a port. Later options override earlier ones.
func (f *fleetBench) startStore(port string, options ...string) *os.Process {
	return f.startStoreOf("valkey-server", port, options...)
}

func (f *fleetBench) startStoreOf(program, port string, options ...string) *os.Process {
	p := f.startAs("store"+port, program, append([]string{"--bind", "127.0.0.1", "--port", port, "--save", ""}, options...)...)
	f.Cleanup(func() { _ = p.Kill() }) // it may be frozen
	f.until("cat store"+port+".log", "Ready to accept")
	return p
}

// sharing allows the store far longer than the default, so that no count depends on the machine's load.
func sharing(set ...string) []string {
	return append([]string{"cache.shared.addresses=127.0.0.1:OURS", "cache.shared.secret-file=fleet.key", "cache.shared.timeout=500ms"}, set...)
}

func (f *fleetBench) join(name string, set ...string) *instance {
	in := f.serve(name, sharing(set...)...)
	in.awaitMetric("shared_cache_up", 1)
	return in
}

func (in *instance) awaitMetric(prefix string, least int) {
	in.Helper()
	in.await(in.name+" counts enough of "+prefix, func() bool { return in.metric(prefix) >= least })
}

func (in *instance) wantMetric(prefix string, want int) {
	in.Helper()
	if got := in.metric(prefix); got != want {
		in.Errorf("%s of %s is %d, want %d", prefix, in.name, got, want)
	}
}

// share asks for a name, and waits until the store has been given one answer.
func (in *instance) share(name, want string) {
	in.Helper()
	written := in.metric(storeWritten)
	in.want(name, want)
	in.awaitMetric(storeWritten, written+1)
}

func startsWarm(f *fleetBench, names int, set ...string) *instance {
	first := f.join("a", set...)
	first.load("n%d.example.", names, secureAnswer, nil)
	first.awaitMetric(storeWritten, names)
	cold := first.metric("upstream_queries_total")
	for _, name := range []string{"b", "c"} {
		fresh := f.join(name, set...)
		fresh.load("n%d.example.", names, secureAnswer, nil)
		warm := fresh.metric("upstream_queries_total")
		f.Logf("upstream queries: %d from the first instance, %d from a fresh one", cold, warm)
		if warm*20 >= cold {
			f.Error("that is not under 5%")
		}
	}
	return first
}

func (f *fleetBench) startCluster() (ports []string, nodes []*os.Process) {
	create := "valkey-cli --cluster-yes --cluster create"
	for range 3 {
		port := f.freePort()
		nodes = append(nodes, f.startStore(port, "--cluster-enabled", "yes", "--cluster-port", f.freePort(), "--cluster-config-file", port+".conf"))
		ports, create = append(ports, port), create+" 127.0.0.1:"+port
	}
	f.run(create)
	for _, port := range ports {
		f.until("valkey-cli -p "+port+" cluster info", "cluster_state:ok")
	}
	return ports, nodes
}

func shareThroughCluster(f *fleetBench) {
	ports, nodes := f.startCluster()
	in := startsWarm(f, 1000, "cache.shared.addresses=127.0.0.1:"+ports[0]+",127.0.0.1:"+ports[1])
	for _, port := range ports {
		if f.run("valkey-cli -p "+port+" dbsize") == "0" {
			f.Errorf("the node at %s has no entries", port)
		}
	}
	in.ctl("flush --fleet --all")
	f.until("sotto ctl --socket b.sock cache n1.example A", "nothing is cached")
	in.load("n%d.plain.", 1000, plainAnswer, func() { _ = nodes[2].Kill() })
}

func shareThroughTLS(f *fleetBench) {
	f.run("openssl req -x509 -newkey ed25519 -nodes -subj /CN=store -addext subjectAltName=DNS:store.example -keyout tls.key -out tls.crt")
	f.write("password", "open-sesame\n")
	f.write("wrong", "open-barley\n")
	f.startStore("0", "--tls-port", f.ours, "--tls-cert-file", "tls.crt", "--tls-key-file", "tls.key", "--tls-auth-clients", "no", "--requirepass", "open-sesame")
	set := []string{"cache.shared.tls=true", "tls.ca-file=tls.crt", "cache.shared.tls-name=store.example", "cache.shared.password-file=password"}
	impostor := f.serve("impostor", sharing(append(set, "cache.shared.tls-name=other.example")...)...)
	stranger := f.serve("stranger", sharing(append(set, "cache.shared.password-file=wrong")...)...)
	startsWarm(f, 100, set...)
	impostor.awaitLog("not other.example")
	if log := f.until("cat stranger.log", "WRONGPASS"); strings.Contains(log, "barley") {
		f.Error("the log holds the password")
	}
	stranger.want("n1.example.", secureAnswer)
}

func outliveTheStore(f *fleetBench) {
	in := f.serve("a", sharing()...)
	in.want("before.plain.", plainAnswer)
	if out, err := f.try("sotto ctl --socket a.sock flush --fleet --all"); err == nil || !strings.Contains(out, "the others may not be") {
		f.Errorf("a flush with no store: %s, %v", out, err)
	}
	store := f.startStore(f.ours)
	for _, fault := range []struct {
		pattern string
		signal  syscall.Signal
		mend    func()
	}{
		{"frozen%d.plain.", syscall.SIGSTOP, func() { f.check(store.Signal(syscall.SIGCONT)) }},
		{"killed%d.plain.", syscall.SIGKILL, func() { f.startStore(f.ours) }},
	} {
		in.awaitMetric("shared_cache_up", 1)
		late := in.metric(storeLate)
		in.load(fault.pattern, 2000, plainAnswer, func() { _ = store.Signal(fault.signal) })
		late = in.metric(storeLate) - late
		if late > 2*fleetClients {
			f.Errorf("%d queries waited for a store that was gone", late)
		}
		in.wantMetric("shared_cache_up", 0)
		in.get("/healthz")
		in.get("/readyz")
		f.serve(fault.pattern[:6], sharing()...).want("meanwhile.plain.", plainAnswer)
		fault.mend()
	}
	in.awaitMetric("shared_cache_up", 1)
	in.want("after.plain.", plainAnswer)
	f.until("valkey-cli -p OURS keys *", "sotto:1:")
}

// storeClient returns a function that sends the store a command.
func (f *fleetBench) storeClient() func(command string, args ...string) valkey.ValkeyResult {
	client, err := valkey.NewClient(valkey.ClientOption{InitAddress: []string{"127.0.0.1:" + f.ours}, DisableCache: true})
	f.check(err)
	f.Cleanup(client.Close)
	return func(command string, args ...string) valkey.ValkeyResult {
		return client.Do(f.Context(), client.B().Arbitrary(command).Args(args...).Build())
	}
}

func ignoreTampering(f *fleetBench) {
	f.startStore(f.ours)
	do := f.storeClient()
	var err error
	a, b := f.join("a"), f.join("b")
	// learn takes the one entry for a name out of the store.
	learn := func(name string) (key, value string) {
		a.want(name, plainAnswer)
		f.await("the entry is written", func() bool { key, err = do("RANDOMKEY").ToString(); return err == nil })
		value, err = do("GETDEL", key).ToString()
		f.check(err)
		if strings.Contains(key+value, "plain") || strings.Contains(value, "\xc0\x00\x02\x01") {
			f.Errorf("the store can read %q: %q", key, value)
		}
		return key, value
	}
	soundKey, sound := learn("sound.plain.")
	changedKey, changed := learn("changed.plain.")
	swappedKey, _ := learn("swapped.plain.")
	listKey, _ := learn("list.plain.")
	briefKey, brief := learn("brief.plain.")
	f.until("sotto ctl --socket a.sock cache brief.plain A", "stale for 1s")
	flipped := []byte(changed)
	flipped[50] ^= 1
	f.check(do("MSET", soundKey, sound, changedKey, string(flipped), swappedKey, sound, briefKey, brief).Error())
	f.check(do("LPUSH", listKey, "litter").Error())
	for _, name := range []string{"changed", "swapped", "brief", "list", "sound"} {
		b.want(name+".plain.", plainAnswer)
	}
	b.wantMetric(storeRejected, 3)
	b.wantMetric(storeHits, 1)
}

func keepApart(f *fleetBench) {
	f.startStore(f.ours)
	f.write("other.key", "the secret of another fleet")
	a := f.join("a")
	a.ctl("nta add example")
	a.want("n1.example.", plainAnswer)
	a.ctl("nta remove example")
	a.want("n2.example.", secureAnswer)
	a.awaitMetric(storeWritten, 2)

	b := f.join("b")
	b.want("n1.example.", secureAnswer)
	b.ctl("forward add corp.test 127.0.0.2")
	b.want("n2.example.", secureAnswer)
	b.wantMetric(storeHits, 0)
	for name, setting := range map[string]string{"c": "cache.shared.secret-file=other.key", "d": "dnssec.validate=false", "e": "cache.max-ttl=1h"} {
		in := f.join(name, setting)
		in.ask("n2.example.")
		in.wantMetric(storeHits, 0)
	}
	alike := f.join("alike")
	alike.want("n2.example.", secureAnswer)
	alike.wantMetric(storeHits, 1)
}

func flushTheFleet(f *fleetBench) {
	f.startStore(f.ours)
	a, b := f.join("a"), f.join("b")
	names := []string{"one.plain.", "x.tree.plain.", "y.tree.plain.", "kept.plain."}
	for _, name := range names {
		a.want(name, plainAnswer)
	}
	a.awaitMetric(storeWritten, len(names))
	for _, name := range names {
		b.want(name, plainAnswer)
	}
	b.wantMetric(storeHits, len(names))

	f.write("plain.zone", strings.ReplaceAll(f.run("cat plain.zone"), "192.0.2.1", "192.0.2.2")+"\n")
	f.check(f.leaf.Signal(syscall.SIGHUP))
	f.until("dig @127.0.0.2 -p THEIRS one.plain", "192.0.2.2")
	a.ctl("flush --fleet one.plain")
	a.ctl("flush --fleet --tree tree.plain")
	f.until("sotto ctl --socket b.sock cache x.tree.plain A", "nothing is cached")
	c := f.join("c")
	for _, in := range []*instance{c, b, a} {
		for _, name := range names[:3] {
			in.want(name, "192.0.2.2")
		}
		in.want("kept.plain.", plainAnswer)
	}
	c.ctl("flush kept.plain")
	c.want("kept.plain.", "192.0.2.2")
	b.want("kept.plain.", plainAnswer)
}

func keepSitesApart(f *fleetBench) {
	f.startStore(f.ours)
	a := f.join("a", "cache.shared.site=oslo")
	a.share("www.plain.", plainAnswer)
	for name, hits := range map[string]int{"oslo": 1, "bergen": 0, "": 0} {
		in := f.join("in"+name, "cache.shared.site="+name)
		in.want("www.plain.", plainAnswer)
		in.wantMetric(storeHits, hits)
	}
	a.ctl("flush --fleet www.plain")
	for _, name := range []string{"inbergen", "in"} {
		f.until("sotto ctl --socket "+name+".sock cache www.plain A", "nothing is cached")
	}
}

func exemptZones(f *fleetBench) {
	f.startStore(f.ours)
	a := f.join("a", "cache.shared.exempt=example")
	a.share("alias.plain.", "n1.example.")
	b := f.join("b")
	b.share("alias.plain.", "n1.example.")
	b.wantMetric(storeHits, 1) // the alias, since its target was not written
	c := f.join("c", "cache.shared.exempt=example")
	c.want("alias.plain.", "n1.example.")
	c.wantMetric(storeHits, 1) // the alias, since its target was not read
}

func changeTheStore(f *fleetBench) {
	other := f.freePort()
	f.startStore(f.ours)
	f.startStore(other, "--requirepass", "open-sesame")
	f.write("password", "open-barley")
	f.write("a.yaml", "")
	a := f.serveFile("a", "a.yaml")
	rounds := 0
	reload := func(settings string) {
		f.write("a.yaml", "cache: {shared: {secret-file: fleet.key, timeout: 500ms, "+settings+"}}")
		rounds++
		a.load("n%d."+strconv.Itoa(rounds)+".plain.", 200, plainAnswer, func() { a.ctl("reload") })
		if status := f.run("sotto ctl --socket a.sock status"); strings.Contains(status, "restart") {
			f.Errorf("a restart is due:\n%s", status)
		}
	}
	// sharesWith wants an instance with these settings to get a new name from a.
	sharesWith := func(name string, set ...string) {
		a.awaitMetric("shared_cache_up", 1)
		peer := f.join(name, set...)
		peer.share(name+".plain.", plainAnswer)
		hits := a.metric(storeHits)
		a.want(name+".plain.", plainAnswer)
		a.wantMetric(storeHits, hits+1)
	}
	reload("addresses: 127.0.0.1:OURS")
	sharesWith("b")
	reload("addresses: 127.0.0.1:OURS, exempt: b.plain")
	f.shows("sotto ctl --socket a.sock cache b.plain A", "nothing is cached")
	reload("addresses: 127.0.0.1:OURS, site: oslo")
	f.shows("sotto ctl --socket a.sock cache n1.2.plain A", "nothing is cached")
	sharesWith("c", "cache.shared.site=oslo")

	moved := "addresses: 127.0.0.1:" + other + ", site: oslo, password-file: password"
	reload(moved)
	a.awaitLog("WRONGPASS")
	f.write("password", "open-sesame")
	f.write("fleet.key", "the fleet's next secret")
	set := []string{"cache.shared.addresses=127.0.0.1:" + other, "cache.shared.site=oslo", "cache.shared.password-file=password"}
	f.join("d", set...).ctl("flush --fleet c.plain")
	reload(moved)
	f.until("sotto ctl --socket a.sock cache c.plain A", "nothing is cached") // it was flushed while a was shut out
	sharesWith("e", set...)

	reload("addresses: []")
	f.shows("sotto ctl --socket a.sock flush --fleet --all", "in no fleet")
	f.shows("sotto ctl --socket a.sock cache e.plain A", "192.0.2.1")
	f.until("valkey-cli -p OURS info clients", "connected_clients:3") // b, c and this one
}

// useGuidesPermissions has the store refuse nothing to a user that is made as docs/fleet.md says.
func useGuidesPermissions(f *fleetBench, ports ...string) {
	guide, err := os.ReadFile("../../docs/fleet.md")
	f.check(err)
	for _, port := range ports {
		f.run("valkey-cli -e -p " + port + " " + regexp.MustCompile(`(?m)^ACL SETUSER .*`).FindString(string(guide)))
	}
	f.write("password", "PASSWORD")
	in := startsWarm(f, 9, "cache.shared.addresses=127.0.0.1:"+ports[0], "cache.shared.username=sotto", "cache.shared.password-file=password")
	for _, name := range []string{"n1.example", "n2.example"} { // the second is added to the log of the first
		in.ctl("flush --fleet " + name)
		f.until("sotto ctl --socket b.sock cache "+name+" A", "nothing is cached")
	}
	in.ctl("nta add --fleet example")
	f.until("sotto ctl --socket b.sock nta list", "for the fleet")
	for _, port := range ports {
		if refused := f.run("valkey-cli -p " + port + " acl log"); refused != "" {
			f.Errorf("the store refused:\n%s", refused)
		}
	}
}

func shareDuringTrial(f *fleetBench) {
	f.startStore(f.ours)
	forged := regexp.MustCompile(`(?m)^(n1\.example\..*)192\.0\.2\.1$`).ReplaceAllString(f.run("cat example.zone"), "${1}192.0.2.66")
	f.check(os.WriteFile(filepath.Join(f.dir, "example.zone"), []byte(forged+"\n"), 0o600))
	f.check(f.leaf.Signal(syscall.SIGHUP))
	f.until("dig @127.0.0.2 -p THEIRS n1.example", "192.0.2.66")
	trial, strict := f.join("trial", "dnssec.log-only=true"), f.join("strict")
	trial.want("n1.example.", "192.0.2.66")
	trial.share("n2.example.", secureAnswer)
	strict.want("n1.example.", "SERVFAIL")
	strict.want("n2.example.", secureAnswer)
	strict.wantMetric(storeHits, 1)
}
