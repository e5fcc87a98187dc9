//go:build interop

package interop

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// A stage is one instance, the fault that it is given, and the alerts that this must fire.
type stage struct {
	name     string
	settings []string
	ask      string // a name that one query in 40 is for
	fault    func(*instance)
	alerts   string
	only     bool   // no other alert may fire
	zone     string // that `sotto ctl top` must name
}

// unstaged are the alerts whose faults the test does not bring about.
const unstaged = "KernelDrops LogDropped NegativeAnchorMended Panicked SharedCacheRejected ZoneFlooded"

// TestMonitoring has one Prometheus watch several instances at once, each with another fault or with none.
func TestMonitoring(t *testing.T) {
	f := newFleetBench(newBench(t), 1)
	stages := f.stages()
	targets := "  - {targets: ['127.0.0.1:" + f.freePort() + "'], labels: {instance: gone}}\n"
	instances := map[string]*instance{}
	for _, s := range stages {
		f.write(s.name+".yaml", "")
		instances[s.name] = f.serveFile(s.name, s.name+".yaml", s.settings...)
		targets += fmt.Sprintf("  - {targets: ['%s'], labels: {instance: %s}}\n", instances[s.name].admin, s.name)
	}
	alertsPath, alerts := f.deployed("monitoring/alerts.yaml")
	f.run("promtool check rules " + alertsPath)
	p := f.startPrometheus(alerts, targets)

	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	staged := "Down " + unstaged
	for _, s := range stages {
		if s.fault != nil {
			s.fault(instances[s.name])
		}
		clients.Go(func() { instances[s.name].keepAsking(ctx, s.ask) })
		staged += " " + s.alerts
	}
	for _, alert := range regexp.MustCompile(`alert: Sotto(\w+)`).FindAllStringSubmatch(alerts, -1) {
		if !slices.Contains(strings.Fields(staged), alert[1]) {
			t.Errorf("stage a fault for %s", alert[0])
		}
	}

	p.awaitAlerts("gone", "Down")
	for _, s := range stages {
		p.awaitAlerts(s.name, s.alerts)
	}
	p.wantDataInEveryPanel()
	for _, s := range stages {
		if fired := strings.Join(p.fired(s.name), " "); s.only && fired != s.alerts {
			t.Errorf("%s has fired %q, want %q", s.name, fired, s.alerts)
		}
		if s.zone != "" {
			_, failing, _ := strings.Cut(f.run("sotto ctl top --limit 1 --socket "+s.name+".sock"), "FAILURES")
			if !strings.Contains(failing, s.zone) {
				t.Errorf("%s does not name %s: %s", s.name, s.zone, failing)
			}
		}
	}
	for _, name := range regexp.MustCompile(`\bsotto_\w+`).FindAllString(alerts, -1) {
		if len(p.query(name)) == 0 {
			t.Errorf("there is no metric %s", name)
		}
	}
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(instances["healthy"].get("/metrics"))
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, out)
	}
}

func (f *fleetBench) stages() []stage {
	f.write("fleet.key", authSecret)
	f.startStore(f.ours)
	f.writeExpiredCertificate()
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	f.check(err)
	f.Cleanup(func() { silent.Close() })
	closed := "127.0.0.1:" + f.freePort()
	forwarder, doomed := f.serve("forwarder"), f.serve("doomed")
	f.write("blocked.txt", "ads.example\n")
	return []stage{
		{name: "healthy", only: true, settings: sharing("block.lists=blocked.txt", "forward=[{zone: plain, to: "+forwarder.dns+"}]"), ask: "n1.example.",
			fault: func(in *instance) { in.want("www.bogus-bank.", "SERVFAIL") }}, // one failure is no fault
		{name: "bogus", only: true, alerts: "BogusAnswers ZoneFailing", ask: "www.bogus-bank.", zone: "bogus-bank."},
		{name: "dead", only: true, alerts: "ZoneFailing", ask: "www.dead-bank.", zone: "dead-bank."},
		{name: "stale", alerts: "ServingStale ZoneFailing", ask: "brief.plain.", zone: "brief.plain.",
			settings: []string{"forward=[{zone: brief.plain, to: " + doomed.dns + ", validate: false}]"},
			fault: func(in *instance) {
				in.want("brief.plain.", plainAnswer)
				f.check(doomed.process.Kill())
			}},
		{name: "cut-off", alerts: "FailingQueries FamilyFailing ForwarderFailing SheddingQueries SlowAnswers UpstreamTimeouts WayOutDead",
			settings: []string{"forward=[{zone: ., to: " + silent.LocalAddr().String() + "}]", "readiness.max-outage=1s", "limits.time=5s", "limits.per-client=150"}},
		{name: "neglected", alerts: "BlocklistFailing CertificateExpired CertificateExpiring DroppingConnections LocalRootUnused PolicyZoneFailing SharedCacheDown StillDraining",
			settings: sharing("cache.shared.addresses="+closed, "block.lists=https://"+closed+"/list", "rpz=[{name: orders.rpz, primaries: "+closed+", optional: true}]",
				"resolver.local-root.primaries="+closed, "tls={certificate: tls.crt, key: tls.key}", "limits.connections=1"),
			fault: func(in *instance) { in.ctl("drain") }},
		{name: "changed", only: true, alerts: "LocalRootExpiring ReloadFailed RestartDue",
			settings: []string{"resolver.local-root.primaries=127.0.0.1"},
			fault: func(in *instance) {
				f.write("changed.yaml", "cache: {size: 20MiB}")
				in.ctl("reload")
				f.write("changed.yaml", "nonsense")
				f.check(in.process.Signal(syscall.SIGHUP))
			}},
	}
}

func (b bench) writeExpiredCertificate() {
	public, private, err := ed25519.GenerateKey(nil)
	b.check(err)
	template := &x509.Certificate{DNSNames: []string{"dns.example"}, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(-time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	b.check(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	b.check(err)
	for name, block := range map[string]*pem.Block{"tls.crt": {Type: "CERTIFICATE", Bytes: certificate}, "tls.key": {Type: "PRIVATE KEY", Bytes: key}} {
		b.check(os.WriteFile(filepath.Join(b.dir, name), pem.EncodeToMemory(block), 0o600))
	}
}

// keepAsking sends 100 queries a second, half of them for new names, and opens a few connections, which it keeps.
func (in *instance) keepAsking(ctx context.Context, rare string) {
	udp, err := dns.Dial("udp", in.dns)
	if err != nil {
		in.Error(err)
		return
	}
	defer udp.Close()
	for i, tick := 0, time.Tick(10*time.Millisecond); ctx.Err() == nil; i++ {
		<-tick
		name := "www.plain."
		switch {
		case i%40 == 0 && rare != "":
			name = rare
		case i%2 == 1:
			name = fmt.Sprintf("n%d.plain.", i)
		}
		_ = udp.WriteMsg(new(dns.Msg).SetQuestion(name, dns.TypeA)) // the replies are not read either
		if i%50 != 0 {
			continue
		}
		if tcp, err := net.Dial("tcp", in.dns); err == nil {
			context.AfterFunc(ctx, func() { tcp.Close() })
		}
	}
}

// A prometheus is a running server.
type prometheus struct {
	bench
	address string
}

const shortWindow = "4s"

// startPrometheus loads the rules with every window and every wait cut to seconds.
func (b bench) startPrometheus(rules, targets string) prometheus {
	rules = regexp.MustCompile(`\[\d+[mh]\]`).ReplaceAllString(rules, "["+shortWindow+"]")
	b.write("alerts.yaml", regexp.MustCompile(`for: \d+[mh]`).ReplaceAllString(rules, "for: 5s"))
	b.write("prometheus.yaml", "global: {scrape_interval: 1s, evaluation_interval: 1s}\nrule_files: [alerts.yaml]\n"+
		"scrape_configs:\n- job_name: sotto\n  static_configs:\n"+targets)
	p := prometheus{b, "127.0.0.1:" + b.freePort()}
	b.start("prometheus", "--config.file=prometheus.yaml", "--storage.tsdb.path=tsdb", "--web.listen-address="+p.address)
	b.until("cat prometheus.log", "Server is ready")
	return p
}

// query returns the labels of each series that has a number.
func (p prometheus) query(expr string) (series []map[string]string) {
	response, err := http.PostForm("http://"+p.address+"/api/v1/query", url.Values{"query": {expr}})
	p.check(err)
	defer response.Body.Close()
	var reply struct {
		Error string
		Data  struct {
			Result []struct {
				Metric map[string]string
				Value  [2]any
			}
		}
	}
	p.check(json.NewDecoder(response.Body).Decode(&reply))
	if reply.Error != "" {
		p.Fatalf("%s: %s", expr, reply.Error)
	}
	for _, result := range reply.Data.Result {
		if result.Value[1] != "NaN" {
			series = append(series, result.Metric)
		}
	}
	return series
}

// fired lists the alerts that have fired for an instance at any time, without their prefix.
func (p prometheus) fired(instance string) []string {
	names := map[string]bool{}
	for _, labels := range p.query(`count_over_time(ALERTS{alertstate="firing",instance="` + instance + `"}[1h])`) {
		names[strings.TrimPrefix(labels["alertname"], "Sotto")] = true
	}
	return slices.Sorted(maps.Keys(names))
}

func (p prometheus) awaitAlerts(instance, alerts string) {
	for alert := range strings.FieldsSeq(alerts) {
		if !eventually(func() bool { return slices.Contains(p.fired(instance), alert) }) {
			p.Fatalf("%s has fired %q, and not %s", instance, p.fired(instance), alert)
		}
	}
}

func (p prometheus) wantDataInEveryPanel() {
	_, text := p.deployed("monitoring/dashboard.json")
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	p.check(json.Unmarshal([]byte(text), &dashboard))
	if len(dashboard.Panels) == 0 {
		p.Error("the dashboard has no panels")
	}
	asGrafana := strings.NewReplacer("$__rate_interval", "1m", "$instance", ".*")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			series := p.query(asGrafana.Replace(target.Expr))
			if len(series) == 0 {
				p.Errorf("%s: no data for %s", panel.Title, target.Expr)
				continue
			}
			for _, label := range regexp.MustCompile(`{{(\w+)}}`).FindAllStringSubmatch(target.LegendFormat, -1) {
				if series[0][label[1]] == "" {
					p.Errorf("%s: the legend needs %s, which %v lacks", panel.Title, label[1], series[0])
				}
			}
		}
	}
}
