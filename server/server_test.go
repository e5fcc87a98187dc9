package server_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/server"
)

func (r *rig) metrics() string {
	response, err := http.Get(fmt.Sprint("http://", r.Addrs("admin")[0], "/metrics"))
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	return string(text)
}

func TestAnswerIsUnderTheSameAccessListsPolicyAndMetrics(t *testing.T) {
	policy := writeFile(t, "@ 60 SOA a. b. 1 1 1 1 1\ndropped.plain CNAME rpz-drop.\n")
	large := "'large.home.arpa. TXT" + strings.Repeat(" "+strings.Repeat("x", 200), 8) + "'"
	r := start(t, nil, "listen.dns=[]", "access.allow=10.0.0.0/8", fmt.Sprintf("rpz=[{name: rpz., file: '%s'}]", policy), "local.records=["+large+"]")
	client := netip.MustParseAddr("10.0.0.1")
	for range 3 {
		r.want(r.answer(query("www.signed. A"), client, resolver.QUIC), signedWWW)
	}
	r.want(r.answer(query("www.signed. A"), loopback, resolver.QUIC), "REFUSED EDE 18")
	r.want(r.answer(query("ads.signed. A"), client, resolver.QUIC), "NXDOMAIN EDE 15")
	r.want(r.answer(query("dropped.plain. A"), client, resolver.QUIC), "silence")
	r.want(r.answer(query("large.home.arpa. TXT"), client, resolver.UDP), "NOERROR TC")
	if reply := r.answer(query("large.home.arpa. TXT"), client, resolver.TCP); len(reply.Answer) != 1 {
		t.Errorf("by TCP, got %v", reply)
	}
	metrics := r.metrics()
	for _, line := range []string{
		`sotto_queries_total{rcode="NOERROR",source="upstream",transport="quic"} 1`,
		`sotto_queries_total{rcode="NOERROR",source="cache",transport="quic"} 2`,
		`sotto_queries_total{rcode="NXDOMAIN",source="blocked",transport="quic"} 1`,
	} {
		if !strings.Contains(metrics, line) {
			t.Errorf("the metrics lack %s", line)
		}
	}
	if addrs := r.Addrs("dns"); addrs != nil {
		t.Errorf("it listens at %v", addrs)
	}
}

func TestAnswerEndsWithItsContextOrWithTheServer(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	r := start(t, []server.Hook{before(func() *resolver.Result {
		cancel()
		<-release
		return nil
	})})
	wire := pack(t, query("www.signed. A"))
	if _, err := r.Answer(ctx, wire, loopback, resolver.UDP); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	clear(wire) // the buffer is the caller's again
	close(release)
	r.Close()
	if _, err := r.Answer(t.Context(), pack(t, query("localhost. A")), loopback, resolver.UDP); err == nil || r.Reload() == nil {
		t.Error("a closed server goes on")
	}
}

func TestCloseLetsAnAnswerUnderWayFinish(t *testing.T) {
	var r *rig
	r = start(t, []server.Hook{{Zones: []string{"signed"}, Before: func(ctx context.Context, _ server.Query) (*resolver.Result, time.Duration) {
		go r.Close()
		for r.Reload() == nil { // until the daemon has begun to stop
			time.Sleep(time.Millisecond)
		}
		if ctx.Err() != nil {
			return &resolver.Result{Rcode: dns.RcodeRefused}, 0
		}
		return nil, 0
	}}})
	r.want(r.answer(query("www.signed. A"), loopback, resolver.HTTPS), signedWWW)
}

func TestCloseEndsTheContextOfAnAnswerThatIsStuck(t *testing.T) {
	var r *rig
	var cause error
	r = start(t, []server.Hook{{Before: func(ctx context.Context, _ server.Query) (*resolver.Result, time.Duration) {
		go r.Close()
		<-ctx.Done()
		cause = ctx.Err()
		return &resolver.Result{}, 0
	}}})
	r.want(r.answer(query("slow. A"), loopback, resolver.HTTPS), "NOERROR")
	if !errors.Is(cause, context.Canceled) {
		t.Errorf("got %v", cause)
	}
}

func TestAnswerNamesWhatIsWrongWithItsArguments(t *testing.T) {
	r, wire := start(t, nil), pack(t, query("localhost. A"))
	for want, tc := range map[string]struct {
		query    []byte
		client   netip.Addr
		protocol resolver.Protocol
	}{
		"no address": {wire, netip.Addr{}, resolver.UDP}, "no protocol 9": {wire, loopback, 9}, "65536 bytes": {make([]byte, 1<<16), loopback, resolver.TCP},
	} {
		if _, err := r.Answer(t.Context(), tc.query, tc.client, tc.protocol); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestStartNamesWhatIsWrong(t *testing.T) {
	taken, pass := start(t, nil).Addrs("dns")[0], new(counter)
	for want, cfg := range map[string]server.Config{
		"missing.yaml":              {File: "missing.yaml"},
		"prefetch":                  {Set: []string{"cache.prefech=true"}},
		taken.String():              {Set: []string{"listen.dns=" + taken.String()}},
		"hook 0: it has neither":    {Hooks: []server.Hook{{}}},
		`hook 1: "*.corp" is not a`: {Hooks: []server.Hook{pass.hook(nil), pass.hook([]string{"*.corp"})}},
		"hook 0: the name is empty": {Hooks: []server.Hook{pass.hook([]string{""})}},
	} {
		cfg.Set = append([]string{"listen.dns=[]"}, cfg.Set...)
		cfg.Set = append(cfg.Set, "dnssec.validate=false") // or a server that did start would fetch the root's keys
		s, err := server.Start(cfg)
		if err == nil {
			s.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAChangedFileIsReloaded(t *testing.T) {
	r := start(t, nil, "auto-reload=true")
	text, err := os.ReadFile(r.file)
	if err != nil {
		t.Fatal(err)
	}
	save := func(more string) {
		if err := os.WriteFile(r.file, append(text, more...), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("lokal: {}\n")
	if err := r.Reload(); err == nil || !strings.Contains(err.Error(), "lokal") {
		t.Errorf("got %v", err)
	}
	save("local: {records: [nas.home.arpa. A 10.0.0.5]}\n")
	for deadline := time.Now().Add(time.Minute); !strings.Contains(r.log.String(), "msg=reloaded") && time.Now().Before(deadline); {
		time.Sleep(50 * time.Millisecond)
	}
	r.want(r.ask("udp", "nas.home.arpa. A"), "NOERROR 10.0.0.5")
}

// No bytes cause a panic, and a reply is a response to them.
func FuzzAnswer(f *testing.F) {
	f.Add(pack(f, query("www.signed. A")), uint8(resolver.UDP))
	f.Add(pack(f, query("nx.signed. RRSIG")), uint8(resolver.TLS))
	f.Add(pack(f, new(dns.Msg).SetNotify("signed.")), uint8(resolver.TCP))
	f.Add([]byte{1}, uint8(resolver.QUIC))
	r := start(f, []server.Hook{withTTL(5)})
	f.Fuzz(func(t *testing.T, query []byte, protocol uint8) {
		reply, err := r.Answer(t.Context(), query[:min(len(query), dns.MaxMsgSize)], loopback, resolver.Protocol(protocol)%(resolver.QUIC+1))
		if err != nil || reply != nil && (string(reply[:2]) != string(query[:2]) || reply[2]&0x80 == 0) || strings.Contains(r.log.String(), "level=ERROR") {
			t.Fatalf("got %x, %v\n%s", reply, err, &r.log)
		}
	})
}
