package server_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/resolver"
)

// The tests of the public package server have the rest. These need a clock, a key, or the settings in force.

func (r *rig) setHook(h server.Hook) {
	settings := *r.Settings()
	settings.Hooks = []server.Hook{h}
	r.Reconfigure(&settings)
}

func TestReuseEndsWhenTheHookOrTheRecordsSay(t *testing.T) {
	for _, tc := range []struct {
		reuse     time.Duration
		ttl, want uint32
	}{{time.Minute, 300, 60}, {time.Hour, 30, 30}, {1<<63 - 1, 30, 30}, {-time.Hour, 30, 0}, {time.Hour, 0, 0}} {
		r, calls := newRig(t), 0
		r.setHook(server.Hook{Before: func(_ context.Context, q server.HookQuery) (*resolver.Result, time.Duration) {
			calls++
			address := &dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Ttl: tc.ttl}, A: []byte{192, 0, 2, 1}}
			return &resolver.Result{Answer: []dns.RR{address}}, tc.reuse
		}})
		r.ask(query("own. A"), udp)
		for ; calls == 1 && r.elapsed.Load() < 400; r.elapsed.Add(1) {
			r.want(r.ask(query("own. A"), udp), "NOERROR A")
		}
		if lasted := r.elapsed.Load() - 1; lasted != int64(tc.want) {
			t.Errorf("%+v: the reply was reused for %d seconds", tc, lasted)
		}
	}
}

func TestAHookSeesASealedQueryOnce(t *testing.T) {
	r, seal := newKeyedRig(t)
	var seen []string
	r.setHook(server.Hook{Before: func(_ context.Context, q server.HookQuery) (*resolver.Result, time.Duration) {
		seen = append(seen, q.Name)
		return &resolver.Result{Rcode: dns.RcodeRefused}, 0
	}})
	for range 2 { // opened by a worker, and then by the reader
		x := seal(query("www.signed. A"))
		m, err := x.Open(r.serve(r.postpone(x.Query())))
		if err != nil {
			t.Fatal(err)
		}
		r.want(reply{Message: m}, "REFUSED")
	}
	if fmt.Sprint(seen) != "[www.signed. www.signed.]" {
		t.Errorf("the hook saw %q", seen)
	}
}

func TestAHookDoesNotUndoADropOrATruncation(t *testing.T) {
	policy := writeFile(t, "@ 60 SOA a. b. 1 1 1 1 1\nwww.plain CNAME rpz-drop.\nwww.signed CNAME rpz-tcp-only.\n")
	r := newRig(t, fmt.Sprintf("rpz=[{name: rpz., file: '%s'}]", policy))
	r.setHook(server.Hook{After: func(_ context.Context, _ server.HookQuery, reply *resolver.Result) time.Duration {
		reply.Rcode = dns.RcodeRefused
		return 0
	}})
	if reply := r.exchange(request(query("www.plain. A"), udp)); reply != nil {
		t.Errorf("got %v", r.parse(reply))
	}
	r.want(r.ask(query("www.signed. A"), udp), "NOERROR TC EDE 15")
	r.want(r.ask(query("www.signed. A"), transport.TCP), "REFUSED A")
}

func TestNoEnvelopeIsRelayedPastAHook(t *testing.T) {
	cfg, err := config.Load(config.Sources{Set: []string{"forward=[{zone: ., to: [127.0.0.1:5353]}]"}})
	if err != nil {
		t.Fatal(err)
	}
	for _, hooks := range [][]server.Hook{nil, {{}}} {
		d, err := daemon.New(cfg, daemon.Options{Hooks: hooks})
		if err != nil {
			t.Fatal(err)
		}
		if relays := d.Handler().(*server.Server).Settings().Relay; relays != (hooks == nil) {
			t.Errorf("with %d hooks, relaying is %t", len(hooks), relays)
		}
		d.Close()
	}
}
