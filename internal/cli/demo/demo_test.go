package demo

import (
	"bufio"
	"context"
	"io"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Each row breaks what some scenes show. Those scenes, and no others, must notice.
func TestScenesNoticeSabotage(t *testing.T) {
	at := func(h hierarchy, name string) *site { return h.siteOf(dnswire.MustName(name)) }
	for _, tc := range []struct {
		name     string
		sabotage func(hierarchy, *config.Config)
		failing  string
	}{
		{"nothing", func(hierarchy, *config.Config) {}, ""},
		{"no sealing", func(_ hierarchy, c *config.Config) { c.Privacy.Policy = "off" }, "23"},
		{"no reverse keys", func(_ hierarchy, c *config.Config) { c.Privacy.ProbeReverse = false }, "3"},
		{"no validation", func(_ hierarchy, c *config.Config) { c.DNSSEC.Validate = false }, "12345"},
		{"unknown algorithm name", func(_ hierarchy, c *config.Config) { c.DNSSEC.PrivateAlgorithms = nil }, "5"},
		{"no leak", func(h hierarchy, _ *config.Config) { at(h, "leaky.example.").leaks = false }, "4"},
		{"mismatch let through", func(_ hierarchy, c *config.Config) {
			c.DNSSEC.NegativeAnchors = []dnswire.Name{dnswire.MustName("mismatch.example.")}
		}, "5"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			sites, settings := newHierarchy(), resolverSettings()
			tc.sabotage(sites, settings)
			var out strings.Builder
			err := run(t.Context(), &out, Options{}, sites, settings)
			failing := ""
			for scene := range strings.SplitSeq(out.String(), "\n\n") {
				if strings.Contains(scene, "✗") {
					failing += scene[:1]
				}
			}
			if failing != tc.failing || (err == nil) != (failing == "") {
				t.Errorf("scenes %q failed, want %q; error %v\n%s", failing, tc.failing, err, &out)
			}
		})
	}
}

func TestKeepServesAndShowsTheWire(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent") // as in a container with nowhere to write
	t.Setenv("TMPDIR", absent)
	t.Setenv("TMP", absent)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	r, w := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- Run(ctx, w, Options{Keep: true})
		w.Close()
	}()
	lines, port := bufio.NewScanner(r), ""
	for lines.Scan() && !strings.Contains(lines.Text(), "Ctrl-C") {
		if m := regexp.MustCompile(`dig @127.0.0.1 -p (\d+) `).FindStringSubmatch(lines.Text()); m != nil {
			port = m[1]
		}
	}
	overheard := make(chan []byte)
	go func() {
		rest, _ := io.ReadAll(r)
		overheard <- rest
	}()
	for _, name := range []string{"hidden.clinic.example.", "shown.plain.example."} {
		if m, err := dns.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), "127.0.0.1:"+port); err != nil || m.Rcode != dns.RcodeNameError {
			t.Errorf("%s: %v, %v", name, m, err)
		}
	}
	stop()
	if err := <-done; err != nil {
		t.Error(err)
	}
	if wire := string(<-overheard); strings.Contains(wire, "hidden") || !strings.Contains(wire, "sealed bytes") || !strings.Contains(wire, "shown.plain.example.") {
		t.Errorf("the wiretap shows:\n%s", wire)
	}
}

func TestWireLeadsNowhereElse(t *testing.T) {
	if conn, err := new(tappedNetwork).dial(t.Context(), "udp", netip.MustParseAddrPort("127.0.0.1:9")); err == nil {
		conn.Close()
		t.Error("an address outside the hierarchy was dialled")
	}
}
