package daemon

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/resolver"
)

// Each fault lasts for five minutes, during which a client keeps asking for new names in one zone, or in none.
func TestReadinessFollowsTheWayOut(t *testing.T) {
	const limit = 30 * time.Second
	const office, hotel = "{zone: office.lan, to: 192.0.2.20, recursive: false, validate: false}", "{zone: ., to: [192.0.2.53, 192.0.2.99]}"
	for _, tc := range []struct {
		name, setting, faults, busyZone string
		dead                            bool
	}{
		{name: "idle and sound"},
		{name: "one dead zone", faults: "ns.plain.example. silent", busyZone: "plain.example."},
		{name: "a dead top-level zone", faults: "ns.example. silent", busyZone: "example."},
		{name: "only the root is out of reach", faults: "ns.root. silent"},
		{name: "the fallback works", setting: "resolver.fallback=192.0.2.53", faults: "ns.root.,ns.example. silent"},
		{name: "one of two forwarders works", setting: "forward=[" + hotel + "]", faults: "ns.root.,ns.example. silent"},
		{name: "turned off", setting: "readiness.max-outage=0s", faults: "* silent", busyZone: "example."},
		{name: "idle and cut off", faults: "* silent", dead: true},
		{name: "busy and cut off", faults: "* silent", busyZone: "example.", dead: true},
		{name: "only a zone in the house answers", faults: "ns.root.,ns.example. silent", busyZone: "plain.example.", dead: true},
		{name: "only a forwarded zone answers", setting: "forward=[" + office + "]", faults: "ns.root.,ns.example. silent", busyZone: "office.lan.", dead: true},
		{name: "the forwarders are silent", setting: "forward=[" + hotel + "]", faults: "hotel.example. silent", dead: true},
		{name: "the forwarders fail", setting: "forward=[" + hotel + "]", faults: "hotel.example. rcode=SERVFAIL", busyZone: "example.", dead: true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rig{T: t, dir: t.TempDir(), world: dnstest.Load(t, "testdata/world.txtar")}
				r.write("root.hints", r.world.HintsText())
				r.write("root.ds", r.world.AnchorText())
				set := []string{"readiness.max-outage=" + limit.String(), "limits.time=10s"}
				if tc.setting != "" {
					set = append(set, tc.setting)
				}
				d, err := New(r.settings(set...), Options{Dial: r.world.Dial})
				r.must(err)
				defer d.Close()
				d.readiness.serving.Store(true) // Start would open real sockets
				defer startJobs(d.opts.Log, wayOutWatcher{d.queryPath, d.controller.state, d.opts.Log}.run).stop()
				ask := func(name string) {
					_, _ = d.Resolver().Answer(t.Context(), resolver.Query{Question: dnswire.Question{Name: dnswire.MustName(name), Type: dns.TypeA}})
				}
				ask("www.plain.example.")
				time.Sleep(time.Minute)

				r.must(r.world.SetFaults(tc.faults))
				for lasted := time.Duration(0); lasted < 5*time.Minute; lasted += time.Second {
					if ready := d.Ready(); !ready && (!tc.dead || lasted < limit) || ready && tc.dead && lasted > limit+15*time.Second {
						t.Fatalf("after %v, ready is %v", lasted, ready)
					}
					if tc.busyZone != "" {
						go ask(fmt.Sprintf("n%d.%s", lasted/time.Second, tc.busyZone))
					}
					time.Sleep(time.Second)
				}
				r.must(r.world.SetFaults(""))
				time.Sleep(15 * time.Second)
				if !d.Ready() {
					t.Error("with no queries, it has not become ready again")
				}
			})
		})
	}
}
