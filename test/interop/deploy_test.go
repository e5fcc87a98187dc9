//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func (b bench) deployed(name string) (path, text string) {
	path, err := filepath.Abs(filepath.Join("../../deploy", name))
	b.check(err)
	content, err := os.ReadFile(path)
	b.check(err)
	return path, string(content)
}

func TestMonitoring(t *testing.T) {
	f := newFleetBench(newBench(t), 1)
	f.write("fleet.key", authSecret)
	f.write("blocked.txt", "ads.example\n")
	f.write("orders.zone", "@ 60 SOA localhost. nobody.invalid. 1 3600 600 604800 60\nbanned.example 60 CNAME .\n")
	in := f.serve("a", sharing("block.lists=blocked.txt", "rpz=[{name: orders.rpz, file: orders.zone}]",
		"resolver.local-root.primaries=127.0.0.1")...)
	in.awaitMetric("local_root_active", 1)
	f.check(f.root.Kill())
	in.want("n1.example.", secureAnswer)
	in.want("no-such-tld.", "NXDOMAIN AD")
	metrics := in.get("/metrics")

	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(metrics)
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, out)
	}
	alertsPath, alerts := f.deployed("monitoring/alerts.yaml")
	f.run("promtool check rules " + alertsPath)

	_, dashboardText := f.deployed("monitoring/dashboard.json")
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	f.check(json.Unmarshal([]byte(dashboardText), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	f.write("dashboard.yaml", rules)
	f.run("promtool check rules dashboard.yaml")

	for _, text := range []string{alerts, rules} {
		names := regexp.MustCompile(`\bsotto_\w+`).FindAllString(text, -1)
		if len(names) == 0 {
			t.Errorf("no metric is named in\n%s", text)
		}
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(metrics) {
				t.Errorf("there is no metric %s", name)
			}
		}
	}
}

// TestFollowsSwappedConfigMap changes the settings as the kubelet does, by turning a link to a new folder.
func TestFollowsSwappedConfigMap(t *testing.T) {
	b := newBench(t)
	swap := func(version, address string) {
		b.run("mkdir " + version)
		b.write(version+"/sotto.yaml", "auto-reload: true\nlisten: {dns: 127.0.0.1:OURS}\ncontrol-socket: "+b.dir+"/ctl\n"+
			"forward: [{zone: ., to: [127.0.0.1:THEIRS]}]\nlocal: {records: [nas.home.arpa. A "+address+"]}\n")
		b.run("ln -s " + version + " ..next")
		b.run("mv -T ..next ..data")
	}
	swap("..1", "192.0.2.1")
	b.run("ln -s ..data/sotto.yaml sotto.yaml")
	b.start(b.sotto, "serve", "-c", "sotto.yaml")
	b.until(digOurs+"nas.home.arpa", "192.0.2.1")
	swap("..2", "nonsense")
	b.until("cat sotto.log", "cannot reload")
	b.until(digOurs+"nas.home.arpa", "192.0.2.1")
	swap("..3", "192.0.2.3")
	b.until(digOurs+"nas.home.arpa", "192.0.2.3")
}
