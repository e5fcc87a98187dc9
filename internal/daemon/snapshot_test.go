package daemon

import (
	"os"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
)

const keepState = "state-dir=$DIR/state"

func TestWarmRestart(t *testing.T) {
	r := newRig(t).start(keepState)
	r.want("www.shop.example.", "192.0.2.80 AD")
	// A negative anchor from ctl outlives the process, and a forward does not. Neither costs it the cache.
	ctl(r, admin.AddNegative, admin.Exemption{Zone: dnswire.MustName("broken.example"), For: time.Hour})
	ctl(r, admin.AddForwards, office("", true))
	r.want("www.broken.example.", "192.0.2.66")
	r.want("h1.office.lan.", "10.0.0.7")
	r.Close()

	r.world.Forget()
	r.skew.Store(int64(1000 * time.Second))
	r.start(keepState)
	reply, err := r.exchange("www.shop.example.", dns.TypeA)
	r.must(err)
	if ttl := reply.Answer[0].Header().Ttl; ttl > 2600 || ttl < 2500 || !reply.AuthenticatedData {
		t.Errorf("want AD and a TTL of about 2600, got %v", reply)
	}
	r.want("mail.shop.example.", "192.0.2.25 AD")
	for _, x := range r.world.Exchanges() {
		if q := x.Query.Question; q.Name.Within(dnswire.MustName("example.")) && (q.String() != "mail.shop.example. A" || !x.Sealed) {
			t.Errorf("asked %s, sealed: %t; the delegation and the keys were known", q, x.Sealed)
		}
	}
	r.want("www.broken.example.", "192.0.2.66")
	r.want("h1.office.lan.", "NXDOMAIN AD")
}

func TestSnapshotFromOtherSettingsIsNotUsed(t *testing.T) {
	r := newRig(t).start(keepState, "dnssec.negative-anchors=broken.example")
	r.want("www.broken.example.", "192.0.2.66")
	r.Close()
	r.start(keepState).want("www.broken.example.", "SERVFAIL")
}

func TestSnapshotFromAnotherSiteIsNotUsed(t *testing.T) {
	r := newRig(t)
	r.write("fleet.key", "a secret of thirty-two letters...")
	for _, step := range []struct {
		settings string
		asked    int
	}{{"site: oslo", 1}, {"site: oslo", 1}, {"site: bergen", 2}, {"site: bergen, exempt: shop.example", 3}} {
		r.start(keepState, "cache.shared={addresses: 127.0.0.1:1, secret-file: $DIR/fleet.key, "+step.settings+"}")
		r.want("www.shop.example.", "192.0.2.80 AD")
		r.wantAsked("www.shop.example.", step.asked)
		r.Close()
	}
}

func TestDamagedSnapshotIsSetAside(t *testing.T) {
	r := newRig(t).start(keepState)
	r.want("www.shop.example.", "192.0.2.80 AD")
	r.Close()
	saved, err := os.ReadFile(r.path("state/cache.snapshot"))
	r.must(err)
	saved[len(saved)/2] ^= 1
	r.write("state/cache.snapshot", string(saved))

	r.start(keepState).want("www.shop.example.", "192.0.2.80 AD")
	r.wantAsked("www.shop.example.", 2)
	r.Close()
	if aside, err := os.ReadFile(r.path("state/cache.snapshot.damaged")); string(aside) != string(saved) || !r.logged("aside") {
		t.Errorf("the snapshot was not set aside with a warning: %v", err)
	}
}

func TestTheDaemonCanBeWatchedWhileItSavesTheCache(t *testing.T) {
	r := newRig(t).start("listen.admin=127.0.0.1:0")
	r.controller.mu.Lock() // as saveSnapshot does, for as long as the disk takes
	giveUp := time.AfterFunc(testTimeout, r.controller.mu.Unlock)
	r.contains(r.get("/metrics"), "sotto_build_info")
	r.contains(r.get("/api/status"), `"version"`)
	ctl(r, admin.GetStatus, admin.None{})
	if !giveUp.Stop() {
		t.Fatal("they waited for the save")
	}
	r.controller.mu.Unlock()
}
