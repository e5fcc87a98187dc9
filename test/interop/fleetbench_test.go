//go:build interop

package interop

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

// A fleetBench is a small Internet on loopback, at the port THEIRS: the root at 127.0.0.1, and at
// 127.0.0.2 the signed zone example., the unsigned zone plain., and bogus-bank., whose signatures have
// expired. Nothing listens at the server of dead-bank.
type fleetBench struct {
	bench
	world      *dnstest.World
	root, leaf *os.Process
}

const (
	fleetNames = 10_000
	rootText   = "@ SOA ns.root. admin %d 1 1 3600 300\n@ ZONEMD 0 1 1 000000000000000000000000\n"
)

func newFleetBench(b bench, names int) *fleetBench {
	f := &fleetBench{bench: b, world: dnstest.Start(b.T, dnstest.Spec{
		Zones: []dnstest.Zone{
			{Name: ".", Text: fmt.Sprintf(rootText, 1)},
			{Name: "example.", Text: fmt.Sprintf("$GENERATE 0-%d n$ A 192.0.2.1\n", names)},
			{Name: "plain.", Options: "unsigned", Text: "* A 192.0.2.1\nbrief 3 A 192.0.2.1\nalias CNAME n1.example.\n"},
			{Name: "bogus-bank.", Options: "expiration=-1h", Text: "www A 192.0.2.1\n"},
			{Name: "dead-bank.", Options: "unsigned"},
		},
		Servers: "ns.root. 127.0.0.1 .\nns.example. 127.0.0.2 example. plain. bogus-bank.\nns.dead-bank. 127.0.0.9 dead-bank.",
	})}
	b.write("root.hints", ". NS ns.root.\nns.root. A 127.0.0.1\n")
	b.write("root.ds", f.world.AnchorText())
	for _, name := range []string{".", "example.", "plain.", "bogus-bank."} {
		f.writeZone(name+"zone", f.world.Zone(dnswire.MustName(name)))
	}
	b.write("root.yaml", "listen: {dns: 127.0.0.1:THEIRS}\nzones: [{name: ., file: .zone, transfer: {allow: [127.0.0.0/8]}}]\n"+noRateLimit)
	b.write("leaf.yaml", "listen: {dns: 127.0.0.2:THEIRS}\nzones: [{name: example., file: example.zone}, {name: plain., file: plain.zone},"+
		" {name: bogus-bank., file: bogus-bank.zone}]\n"+noRateLimit)
	f.root, f.leaf = b.startAs("root", b.sotto, "auth", "-c", "root.yaml"), b.startAs("leaf", b.sotto, "auth", "-c", "leaf.yaml")
	b.until("cat root.log", "listening")
	b.until("cat leaf.log", "listening")
	return f
}

const noRateLimit = "rate-limit: {responses-per-second: 0}\n"

// An instance is one "sotto serve".
type instance struct {
	*fleetBench
	process          *os.Process
	name, dns, admin string
}

func (f *fleetBench) serve(name string, set ...string) *instance {
	return f.serveFile(name, os.DevNull, set...)
}

func (f *fleetBench) serveFile(name, file string, set ...string) *instance {
	in := &instance{fleetBench: f, name: name, dns: "127.0.0.1:" + f.freePort(), admin: "127.0.0.1:" + f.freePort()}
	args := []string{"serve", "-c", file, "--listen", in.dns, "--admin", in.admin}
	for _, setting := range append([]string{
		"control-socket=" + name + ".sock", "resolver.root-hints=root.hints", "resolver.upstream-port=THEIRS", "resolver.query-loopback=true",
		"dnssec.trust-anchor-files=root.ds", "dnssec.built-in-anchors=false", "privacy.policy=off",
	}, set...) {
		args = append(args, "--set", f.expand(setting))
	}
	in.process = f.startAs(name, f.sotto, args...)
	in.awaitLog("listening")
	return in
}

func (in *instance) awaitLog(text string) { in.until("cat "+in.name+".log", text) }

func (in *instance) ctl(command string) {
	in.run("sotto ctl --socket " + in.name + ".sock " + command)
}

func (in *instance) get(path string) string {
	response, err := http.Get("http://" + in.admin + path)
	in.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	in.check(err)
	if response.StatusCode != http.StatusOK {
		in.Fatalf("%s of %s: %s", path, in.name, response.Status)
	}
	return string(body)
}

// metric sums the series that begin with prefix.
func (in *instance) metric(prefix string) (sum int) {
	for line := range strings.Lines(in.get("/metrics")) {
		if strings.HasPrefix(line, "sotto_"+prefix) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			in.check(err)
			sum += int(value)
		}
	}
	return sum
}

// ask returns the outcome of an A query without EDNS, or the error.
func (in *instance) ask(name string) string {
	query := new(dns.Msg).SetQuestion(name, dns.TypeA)
	query.AuthenticatedData = true
	reply, _, err := (&dns.Client{Timeout: 5 * time.Second}).Exchange(query, in.dns)
	if err != nil {
		return err.Error()
	}
	return outcomeOf(reply)
}

func (in *instance) want(name, want string) {
	in.Helper()
	if got := in.ask(name); got != want {
		in.Errorf("%s says %s of %s, want %s", in.name, got, name, want)
	}
}

// load has several clients ask for the names of a pattern. midway, unless nil, is called at half time.
func (in *instance) load(pattern string, names int, want string, midway func()) {
	var next, failed atomic.Int64
	var clients sync.WaitGroup
	for range fleetClients {
		clients.Go(func() {
			for i := int(next.Add(1)); i <= names && failed.Load() == 0; i = int(next.Add(1)) {
				if i == names/2 && midway != nil {
					midway()
				}
				if got := in.ask(fmt.Sprintf(pattern, i)); got != want && failed.Add(1) == 1 {
					in.Errorf("%s says %s of "+pattern, in.name, got, i)
				}
			}
		})
	}
	clients.Wait()
}

const fleetClients = 16
