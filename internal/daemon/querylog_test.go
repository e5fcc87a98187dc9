package daemon

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/daemon/admin"
)

// queryLines gives the fields of each line of the query log since the last call.
func (r *rig) queryLines() (lines []string) {
	for _, entry := range r.logs.TakeAll() {
		if entry.Message == "query" {
			lines = append(lines, fmt.Sprint(entry.ContextMap()))
		}
	}
	return lines
}

func TestQueryLogSaysWhy(t *testing.T) {
	r := newRig(t)
	r.write("ads.txt", "||ads.example^\n")
	r.write("orders.zone", "@ 60 SOA localhost. nobody.invalid. 1 3600 600 604800 60\nbanned.example 60 CNAME .\ndropped.example 60 CNAME rpz-drop.\n")
	r.start("log.queries=true", "block.lists=$DIR/ads.txt", "rpz=[{name: orders.rpz, file: $DIR/orders.zone}]", "views=[{name: shop, clients: 127.0.0.1}]")
	for _, tc := range []struct {
		name string
		want []string
	}{
		{"www.shop.example.", []string{"source:upstream", "rcode:NOERROR", "client:127.0.0.1", "protocol:udp", "sealed:false"}},
		{"www.shop.example.", []string{"source:cache"}},
		{"www.shop.example.", []string{"source:cache"}},
		{"x.ads.example.", []string{"source:blocked", "ads.txt", "rule:||ads.example^", "ede:15"}},
		{"banned.example.", []string{"list:policy zone orders.rpz.", "rule:banned.example.", "ede:15"}},
		{"www.broken.example.", []string{"source:upstream", "rcode:SERVFAIL", "ede:9", "reason:zone broken.example."}},
		{"www.broken.example.", []string{"source:cache", "ede:9"}},
	} {
		r.lookUp(tc.name)
		line := fmt.Sprint(r.queryLines())
		r.contains(line, append(tc.want, "view:shop", "question:"+tc.name+" A", "wait:")...)
		if strings.Contains(line, "wait:0s") == strings.Contains(line, "source:upstream") {
			t.Errorf("the wait is wrong in %s", line)
		}
	}
	conn, err := dns.Dial("udp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	r.must(conn.WriteMsg(new(dns.Msg).SetQuestion("dropped.example.", dns.TypeA)))
	r.until("the drop is logged", func() bool { return r.logged("query") })
	r.contains(r.queryLines(), "rcode:DROPPED", "rule:dropped.example.")
}

func TestOneClientIsLoggedForAWhile(t *testing.T) {
	r := newRig(t).start("block.deny=ads.example")
	wantLogged := func(when string, lines, listed int) {
		t.Helper()
		r.lookUp("ads.example.")
		if got := r.queryLines(); len(got) != lines || len(r.Status().LoggedClients) != listed {
			t.Fatalf("%s: the log has %q, and the status %v", when, got, r.Status().LoggedClients)
		} else if lines > 0 {
			r.contains(got, "list:block.deny", "view:default")
		}
	}
	ctl(r, admin.StartLog, admin.LogRequest{Client: "192.0.2.7", For: time.Hour})
	wantLogged("for another client", 0, 1)
	ctl(r, admin.StartLog, admin.LogRequest{Client: "127.0.0.0/24", For: time.Minute})
	wantLogged("for its network", 1, 2)
	r.must(r.Reload(r.settings("block.deny=ads.example")))
	wantLogged("after a reload", 1, 2)
	r.skew.Store(int64(time.Minute))
	wantLogged("after its time", 0, 1)
	ctl(r, admin.StartLog, admin.LogRequest{Client: "::ffff:127.0.0.1", For: time.Minute})
	wantLogged("for its address", 1, 2)
	ctl(r, admin.StopLog, admin.LogRequest{Client: "127.0.0.1"})
	wantLogged("once stopped", 0, 1)
	ctl(r, admin.StopLog, admin.LogRequest{})
	wantLogged("once all are stopped", 0, 0)

	for want, req := range map[string]admin.LogRequest{
		"say whose": {For: time.Hour}, "up to 24h": {Client: "::1", For: 25 * time.Hour}, "not an address": {Client: "192.0.2", For: time.Hour},
	} {
		_, err := try(r, admin.StartLog, req)
		r.contains(err, want)
	}
	_, err := try(r, admin.StopLog, admin.LogRequest{Client: "::1"})
	r.contains(err, "not among")
	for i := range 33 {
		_, err = try(r, admin.StartLog, admin.LogRequest{Client: fmt.Sprint("192.0.2.", i), For: time.Hour})
	}
	r.contains(err, "at most 32")
	wantLogged("with a full list", 0, 32)
}
