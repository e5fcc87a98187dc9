package authority_test

import (
	"bytes"
	"net/netip"
	"runtime/debug"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sottodns/sotto/internal/authority"
	"github.com/sottodns/sotto/internal/listener"
)

func TestAPanicCostsOneRequest(t *testing.T) {
	core, panics := observer.New(zap.DPanicLevel)
	server := must(authority.Start(authority.Config{
		Listen: []listener.Address{{Addr: netip.MustParseAddrPort("127.0.0.1:0")}}, Log: zap.New(core),
		Now: func() time.Time {
			if bytes.Contains(debug.Stack(), []byte("internal/listener")) { // a signed request reads the clock
				panic("a fault")
			}
			return time.Now()
		},
	}))
	defer server.Close()
	for _, network := range []string{"udp", "tcp"} {
		client := dns.Client{Net: network, Timeout: patience, TsigSecret: map[string]string{"key.": "AAAA"}}
		for want, query := range map[int]*dns.Msg{
			dns.RcodeServerFailure: new(dns.Msg).SetQuestion("example.", dns.TypeA).SetTsig("key.", dns.HmacSHA256, 300, 0),
			dns.RcodeRefused:       new(dns.Msg).SetQuestion("example.", dns.TypeA),
		} {
			if reply, _, err := client.Exchange(query, server.Addr().String()); err != nil || reply.Rcode != want {
				t.Errorf("by %s: %v, %v; want %s", network, reply, err, dns.RcodeToString[want])
			}
		}
	}
	if panics.Len() != 2 {
		t.Errorf("the log has %v", panics.All())
	}
}
