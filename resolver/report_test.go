package resolver

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func TestReportName(t *testing.T) {
	const sent = "_er.1.broken.test.7._er.agent.example."
	agent, zone := []dnswire.Name{dnswire.MustName("agent.example")}, []dnswire.Name{dnswire.MustName("test")}
	long := strings.Repeat("abcdefghi.", 23)
	for _, tc := range []struct {
		what, name string
		sealed     bool
		privacy    Privacy
		want       string
	}{
		{"plain", "broken.test", false, Privacy{}, sent},
		{"the root", ".", false, Privacy{}, "_er.1.7._er.agent.example."},
		{"too long", long, false, Privacy{}, ""},
		{"a report", sent, false, Privacy{}, ""},
		{"sealed", "broken.test", true, Privacy{}, ""},
		{"required", "broken.test", false, Privacy{Require: zone}, ""},
		{"strict", "broken.test", true, Privacy{Policy: Strict}, sent},
		{"strict but for the agent", "broken.test", false, Privacy{Policy: Strict, Exempt: agent}, ""},
	} {
		channel := reportChannel{dnswire.Question{Name: dnswire.MustName(tc.name), Type: dns.TypeA}, agent[0], tc.sealed}
		if got := channel.reportName(7, new(newPrivacy(tc.privacy))); got != "" && got.String() != tc.want || got == "" && tc.want != "" {
			t.Errorf("%s: got %q, want %q", tc.what, got, tc.want)
		}
	}
}

// FuzzReportChannel wants any option to lead to no report, or to a sound name of the standard's form.
func FuzzReportChannel(f *testing.F) {
	for _, option := range []string{"", "\x00", "\x05Agent\x00", "\x05agent\x00x", "\xc0\x0c", strings.Repeat("\x09abcdefghi", 25) + "\x00"} {
		f.Add([]byte(option), uint16(7))
	}
	f.Fuzz(func(t *testing.T, option []byte, code uint16) {
		agent := agentOf(&dnswire.EDNS{Options: []dnswire.Option{{Code: dns.EDNS0REPORTING, Data: option}}})
		if agent == "" {
			return
		}
		channel := reportChannel{question: dnswire.Question{Name: dnswire.MustName("www.test"), Type: dns.TypeA}, agent: agent}
		want, _ := dnswire.ParseName(fmt.Sprintf("_er.1.www.test.%d._er.%s", code, agent))
		if got := channel.reportName(code, new(privacy)); got != want || len(agent) != len(option) || agent == dnswire.Root {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
