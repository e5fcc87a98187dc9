package daemon

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sottodns/sotto/internal/config"
)

func TestReloadUnderLoadLosesNothing(t *testing.T) {
	r := newRig(t).start()
	r.want("www.shop.example.", "192.0.2.80 AD")
	var clients sync.WaitGroup
	var answered atomic.Int32
	for client := range 4 {
		clients.Go(func() {
			for i := range 150 {
				hit, miss := r.lookUp("www.shop.example."), r.lookUp(fmt.Sprintf("h%d-%d.plain.example.", client, i))
				answered.Add(1)
				if hit != "192.0.2.80 AD" || miss != "192.0.2.81" {
					t.Errorf("got %s and %s", hit, miss)
				}
			}
		})
	}
	for i := range 20 {
		r.until("more queries are answered", func() bool { return int(answered.Load()) >= 20*i })
		r.must(r.Reload(r.settings(fmt.Sprintf("local.records=nas.home.arpa. A 10.0.0.%d", i))))
		r.want("nas.home.arpa.", fmt.Sprint("10.0.0.", i))
	}
	clients.Wait()
	r.wantAsked("www.shop.example.", 1)
}

func TestBadReloadKeepsTheOldSettings(t *testing.T) {
	const old = "local.records=nas.home.arpa. A 10.0.0.1"
	r := newRig(t).start(old)
	r.write("junk", "not a record\n")
	for _, bad := range []string{"resolver.root-hints=$DIR/junk", "dnssec.trust-anchor-files=$DIR/junk", "local.hosts=$DIR/missing", "tls.ca-file=$DIR/junk"} {
		r.contains(r.Reload(r.settings(bad)), r.dir)
		r.want("nas.home.arpa.", "10.0.0.1")
		r.want("www.shop.example.", "192.0.2.80 AD")
	}
	_, _ = r.ReloadFrom(func() (*config.Config, error) { return nil, errors.New("line 3 is wrong") })
	r.contains(r.Status().Problems, "reload", "line 3 is wrong")
	r.must(r.Reload(r.settings(old)))
	if got := r.problems(); got != "" {
		t.Errorf("problems after a good reload: %s", got)
	}
}

func TestReloadDropsWhatItOutdates(t *testing.T) {
	r := newRig(t).start()
	for _, step := range []struct{ set, name, want string }{
		{"log.level=info", "www.shop.example.", "192.0.2.80 AD"},
		{"dnssec.negative-anchors=shop.example", "www.shop.example.", "192.0.2.80"},
		{"log.level=info", "www.shop.example.", "192.0.2.80 AD"},
		{"dnssec.negative-anchors=broken.example", "www.broken.example.", "192.0.2.66"},
		{"log.level=info", "www.broken.example.", "SERVFAIL"},
		{"log.level=info", "h1.office.lan.", "NXDOMAIN AD"},
		{"forward=[{zone: office.lan, to: [192.0.2.20], validate: false}]", "h1.office.lan.", "10.0.0.7"},
		{"log.level=info", "h1.office.lan.", "NXDOMAIN AD"},
	} {
		r.must(r.Reload(r.settings(step.set)))
		r.want(step.name, step.want)
		r.want("a.plain.example.", "192.0.2.81")
	}
	r.wantAsked("a.plain.example.", 1)

	r.write("root.ds", ". DS 1 13 2 "+fmt.Sprintf("%064d", 0))
	r.must(r.Reload(r.settings()))
	r.want("www.shop.example.", "SERVFAIL")
}

func TestReloadFollowsAMovedCertificate(t *testing.T) {
	r := newRig(t)
	r.certify("old", "dns.example")
	_, roots := r.certify("new", "dns.example")
	r.start("listen.tls=127.0.0.1:0", "tls.certificate=$DIR/old.crt", "tls.key=$DIR/old.key")
	r.must(r.Reload(r.settings("listen.tls=127.0.0.1:0", "tls.certificate=$DIR/new.crt", "tls.key=$DIR/new.key")))
	conn, err := tls.Dial("tcp", r.address("tls"), &tls.Config{RootCAs: roots, ServerName: "dns.example"})
	r.must(err)
	conn.Close()
	if got := r.problems(); got != "" {
		t.Errorf("problems: %s", got)
	}
}

func TestNeedForARestartOutlastsReloads(t *testing.T) {
	r := newRig(t).start()
	for range 2 {
		r.must(r.Reload(r.settings("limits.connections=77")))
		r.contains(r.Status().Problems, "after a restart: limits.connections")
	}
}

func TestAReloadKeepsTheSharedCacheUnlessItHasChanged(t *testing.T) {
	r := newRig(t)
	pipe, writer, err := os.Pipe()
	r.must(err)
	defer pipe.Close()
	fmt.Fprint(writer, "a password that is given once")
	writer.Close()
	fleet := []string{"cache.shared.addresses=127.0.0.1:1", "cache.shared.secret-file=$DIR/fleet.key", fmt.Sprint("cache.shared.password-file=/dev/fd/", pipe.Fd())}
	r.write("fleet.key", "the first secret, of 32 letters.")
	r.start(fleet...)
	first := r.controller.state().config.sharedCache
	r.must(r.Reload(r.settings(append(fleet, "cache.shared.site=oslo")...)))
	r.write("fleet.key", "too short")
	r.contains(r.Reload(r.settings(fleet...)), "cache.shared.secret-file")
	if r.controller.state().config.sharedCache != first {
		t.Error("the store was replaced without need")
	}
	r.write("fleet.key", "the second secret, of 33 letters.")
	r.must(r.Reload(r.settings(fleet...)))
	r.contains(string(r.controller.state().config.sharedCache.Config().Secret), "the second")
	r.contains(r.controller.state().config.sharedCache.Config().Password, "given once")
}
