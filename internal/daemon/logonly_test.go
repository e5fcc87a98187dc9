package daemon

import "testing"

func TestBogusDataIsGoneWithLogOnly(t *testing.T) {
	trial := []string{"state-dir=$DIR", "listen.admin=127.0.0.1:0", "dnssec.log-only=true"}
	r := newRig(t).start(trial...)
	askOften := func() {
		for range 3 { // so that a reply could have been packed
			r.want("www.broken.example.", "192.0.2.66")
		}
	}
	askOften()
	r.contains(r.get("/metrics"), "sotto_dnssec_log_only_total 3\n")
	r.contains(r.problems(), "log-only")
	r.must(r.Reload(r.settings(trial[:2]...)))
	r.want("www.broken.example.", "SERVFAIL")

	r.must(r.Reload(r.settings(trial...)))
	askOften()
	r.Close()
	next := r.beside().start(trial[:2]...)
	if !next.logged("restored the cache") {
		t.Error("the snapshot was not used")
	}
	next.want("www.broken.example.", "SERVFAIL")
}
