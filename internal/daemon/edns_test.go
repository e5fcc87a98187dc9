package daemon

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func TestTheEDNSSizeTowardsClients(t *testing.T) {
	r := newRig(t)
	text := strings.Repeat(" "+strings.Repeat("x", 250), 4)
	records := fmt.Sprintf("local.records=[small.example TXT%s, large.example TXT%s]", text, strings.Repeat(text, 3))
	r.start(records)
	for _, tc := range []struct {
		setting, asked uint16
		name           string
		truncated      bool
	}{{1232, 4096, "small", false}, {1232, 4096, "large", true}, {900, 4096, "small", true}, {4096, 4096, "large", false}, {4096, 1232, "large", true}} {
		r.must(r.Reload(r.settings(records, fmt.Sprint("edns.client-size=", tc.setting))))
		query := new(dns.Msg).SetQuestion(tc.name+".example.", dns.TypeTXT).SetEdns0(tc.asked, false)
		reply, _, err := (&dns.Client{Timeout: testTimeout}).Exchange(query, r.address("dns"))
		r.must(err)
		if reply.Truncated != tc.truncated || reply.IsEdns0().UDPSize() != tc.setting {
			t.Errorf("%+v: got %.300v", tc, reply)
		}
	}
}

func TestTheEDNSSizeTowardsServers(t *testing.T) {
	r := newRig(t).start("edns.upstream-size=700")
	r.want("www.shop.example.", "192.0.2.80 AD")
	sealed := false
	for _, p := range r.world.Packets() {
		m, err := dnswire.Parse(p.Data)
		if err != nil || m.Flags.Has(dnswire.QR) {
			continue
		}
		_, hasBody := m.EDNS.Option(dnswire.OptionDNSENC)
		sealed = sealed || hasBody
		if m.EDNS.Size != 700 {
			t.Errorf("%s asks for %d bytes", m.Question, m.EDNS.Size)
		}
	}
	if !sealed {
		t.Error("no query was sealed")
	}
}
