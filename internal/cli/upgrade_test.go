//go:build unix

package cli

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// startUpgradable has the resolver find itself on its PATH by a link, which setBinary can turn elsewhere.
func startUpgradable(t *testing.T, prepare func(*serverProcess)) *serverProcess {
	p := newServerProcess(t, "serve")
	p.setBinary("")
	prepare(p)
	p.start()
	return p
}

// setBinary puts the real program in place, or with some text a script, in which $SOTTO is the real one.
func (p *serverProcess) setBinary(script string) {
	target, err := exec.LookPath("sotto")
	p.check(err)
	if script != "" {
		syscall.ForkLock.RLock() // or another test's child could hold the script open, which would keep it from running
		p.write("script", "#!/bin/sh\nSOTTO="+target+"\n"+script+"\n")
		syscall.ForkLock.RUnlock()
		target = p.path("script")
		p.check(os.Chmod(target, 0o700))
	}
	_ = os.Remove(p.path("sotto"))
	p.check(os.Symlink(target, p.path("sotto")))
}

// ctl returns the output, and any error.
func (p *serverProcess) ctl(line string) string {
	out, err := exec.Command("sotto", append([]string{"ctl", "--socket", p.path("ctl")}, strings.Fields(line)...)...).CombinedOutput()
	if err != nil {
		return fmt.Sprint(string(out), err)
	}
	return string(out)
}

// adopt reads the ID of a new process, which is killed when the test ends.
func (p *serverProcess) adopt(text string) *os.Process {
	p.Helper()
	var successor struct{ PID int }
	if json.Unmarshal([]byte(text), &successor) != nil {
		p.Fatal(text)
	}
	process, err := os.FindProcess(successor.PID)
	p.check(err)
	p.Cleanup(func() { _ = process.Kill() })
	return process
}

func (p *serverProcess) ask(name string, options ...dns.EDNS0) *dns.Msg {
	p.Helper()
	query := new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(1232, false)
	query.IsEdns0().Option = options
	if name == "." {
		query.Question = nil
	}
	reply, _, err := (&dns.Client{Timeout: processWait}).Exchange(query, p.dns)
	p.check(err)
	return reply
}

func TestUpgradeHandsOverWhatCtlHasChanged(t *testing.T) {
	for _, stateDir := range []string{"", "state-dir: state\n"} {
		t.Run(stateDir, func(t *testing.T) {
			p := startUpgradable(t, func(p *serverProcess) { p.configure(stateDir + "health-name: ready.invalid") })
			for _, line := range []string{"deny ads.example", "pause 1h --client 192.0.2.9", "nta add broken.example --reason ticket-7", "forward add --tag vpn office.lan 127.0.0.1:9 --insecure"} {
				p.ctl(line)
			}
			p.ask("warm.example.")
			cookie := p.ask(".", &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"}).IsEdns0().Option[0]
			p.contains(p.ask("ready.invalid.").String(), "127.0.0.1")
			p.ctl("drain")
			p.setBinary(`echo the new binary >&2; exec "$SOTTO" "$@"`)
			successor := p.adopt(p.ctl("upgrade --json"))
			p.await("the new binary")
			p.await("has taken over")
			p.contains(p.wait(), "exit status 0")

			for line, want := range map[string]string{"rules list": "192.0.2.9", "nta list": "ticket-7", "forward list": "vpn", "cache warm.example": "192.0.2.1"} {
				p.contains(p.ctl(line), want)
			}
			p.contains(p.ask("ads.example.").String(), "NXDOMAIN")
			p.contains(p.ask(".", cookie).String(), "NOERROR")
			p.contains(p.ask("ready.invalid.").String(), "SERVFAIL")
			p.contains(p.get("/metrics"), "sotto_draining 1")
			if status := p.ctl("status"); !strings.Contains(status, " 0 failed") || strings.Contains(status, "ready.invalid") {
				t.Errorf("a health check counts as a failure:\n%s", status)
			}

			p.check(successor.Signal(syscall.SIGUSR2))
			p.adopt(p.await("has taken over"))
		})
	}
}

func TestUpgradeHandsOverPortalModeAndLoggedClients(t *testing.T) {
	p := startUpgradable(t, func(*serverProcess) {})
	p.ctl("portal " + startUpstream(t))
	p.ctl("log 192.0.2.7")
	p.adopt(p.ctl("upgrade --json"))
	p.contains(p.get("/metrics"), "sotto_portal_active 1")
	p.contains(p.ask("login.example.").String(), "\t5\tIN\tA\t192.0.2.1")
	p.contains(p.ctl("status"), "192.0.2.7 until")
}

func TestUpgradeKeepsStandardInput(t *testing.T) {
	p := newServerProcess(t, "serve")
	p.setBinary("")
	p.write("settings.yaml", "listen: {dns: 127.0.0.1:0}\nlog: {format: json}\ncontrol-socket: "+p.path("ctl")+"\nblock: {lists: [/dev/stdin]}")
	p.stdin = strings.NewReader("ads.example\n")
	p.start()
	p.contains(p.ctl("upgrade"), "was read before")
	p.contains(p.ask("ads.example.").String(), "NXDOMAIN")
}

func TestAFailedUpgradeChangesNothing(t *testing.T) {
	p := startUpgradable(t, func(*serverProcess) {})
	good, err := os.ReadFile(p.path("settings.yaml"))
	p.check(err)
	for _, tc := range []struct{ script, settings, want string }{
		{"exit 3", string(good), "exit status 3"},
		{"kill -KILL $$", string(good), "signal: killed"},
		{"echo nonsense >&4; exec sleep 60", string(good), "without taking over"},
		{"", string(good) + "prefech: true", "prefech"},
		{"", strings.Replace(string(good), "admin: 127.0.0.1:0", "admin: 192.0.2.1:80", 1), "listen.admin"},
		{"", strings.Replace(string(good), "[hosts]", "[missing]", 1), "missing"},
	} {
		p.setBinary(tc.script)
		p.write("settings.yaml", tc.settings)
		out := p.ctl("upgrade")
		p.contains(out, tc.want)
		p.contains(out, "the old process goes on\nexit status 1")
		p.contains(p.lookUpWWW(), "192.0.2.1")
		p.contains(p.get("/readyz"), "ok")
	}
	p.check(os.Remove(p.path("sotto")))
	p.contains(p.ctl("upgrade"), "no such file")
	p.contains(p.ctl("drain"), "still answered")
	p.stop()
}

func TestStoppingEndsAnUpgrade(t *testing.T) {
	p := startUpgradable(t, func(*serverProcess) {})
	p.setBinary(`echo "{\"pid\": $$}" >&2; exec sleep 60`)
	p.signal(syscall.SIGUSR2)
	stuck := p.adopt(p.await(`{"pid": `))
	p.contains(p.ctl("upgrade"), "under way")
	for _, line := range []string{"drain", "log 192.0.2.7", "log stop"} {
		p.contains(p.ctl(line), "under way")
	}
	p.contains(p.lookUpWWW(), "192.0.2.1")
	p.stop()
	if stuck.Signal(syscall.Signal(0)) == nil {
		t.Error("the new process is still there")
	}
}

func TestTheNewProcessWaitsForItsLists(t *testing.T) {
	var broken atomic.Bool
	lists := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if broken.Load() {
			w.WriteHeader(http.StatusBadGateway)
		}
		time.Sleep(300 * time.Millisecond)
		fmt.Fprintln(w, "ads.example")
	}))
	t.Cleanup(lists.Close)
	p := startUpgradable(t, func(p *serverProcess) {
		p.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lists.Certificate().Raw})))
		p.configure("tls: {ca-file: ca.pem}\nblock: {lists: [" + lists.URL + "/ads]}")
	})
	p.await("blocklist loaded")
	broken.Store(true)
	p.contains(p.ctl("upgrade"), "cannot load the list")
	broken.Store(false)
	p.adopt(p.ctl("upgrade --json"))
	p.contains(p.ctl("status"), "names: 1")
}

// startFeeds serves a policy zone slowly at /slow, and fails at any other path.
func (p *serverProcess) startFeeds() (url, trust string) {
	feeds := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/slow" {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		time.Sleep(300 * time.Millisecond)
		fmt.Fprintln(w, "@ 60 SOA ns admin 1 3600 600 86400 300\n@ NS ns\nads.example CNAME .")
	}))
	p.Cleanup(feeds.Close)
	p.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: feeds.Certificate().Raw})))
	return feeds.URL, "tls: {ca-file: ca.pem}\n"
}

func TestTheNewProcessWaitsForItsPolicyZones(t *testing.T) {
	const slow, dead, optional = "{name: slow, url: URL/slow}", "{name: dead, url: URL/dead}", "{name: dead, url: URL/dead, optional: true}"
	for _, tc := range []struct{ name, atStart, atReload, atUpgrade, want, rcode string }{
		{"one that was loaded", slow, slow, slow, `"pid"`, "NXDOMAIN"},
		{"a new one", "", "", slow, `"pid"`, "NXDOMAIN"},
		{"not a new optional one", "", "", slow + "," + optional, `"pid"`, "NXDOMAIN"},
		{"a new one that fails", "", "", dead, "cannot load the policy zone", "NOERROR"},
		{"one that a reload did not wait for", "", dead, dead, "cannot load the policy zone", "NOERROR"},
		{"not one that clients are failed for already", dead, dead, dead, `"pid"`, "SERVFAIL"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var configure func(zones string)
			p := startUpgradable(t, func(p *serverProcess) {
				url, trust := p.startFeeds()
				configure = func(zones string) { p.configure(trust + "rpz: [" + strings.ReplaceAll(zones, "URL", url) + "]") }
				configure(tc.atStart)
			})
			if tc.atStart == slow {
				p.until("the zone is loaded", func() bool { return p.ask("ads.example.").Rcode == dns.RcodeNameError })
			}
			configure(tc.atReload)
			p.contains(p.ctl("reload"), "reloaded")
			configure(tc.atUpgrade)
			out := p.ctl("upgrade --json")
			if strings.Contains(out, `"pid"`) {
				p.adopt(out)
				p.signal(syscall.SIGKILL) // so that only the new process answers
				p.wait()
			}
			p.contains(out, tc.want)
			p.contains(p.ask("ads.example.").String(), tc.rcode)
		})
	}
}

func TestAnUpgradeDropsWhatIsNoLongerShared(t *testing.T) {
	for _, tc := range []struct {
		settings string
		kept     int
	}{{"site: oslo", 2}, {"site: oslo, exempt: cdn.example", 1}, {"site: bergen", 0}} {
		t.Run(tc.settings, func(t *testing.T) {
			p := startUpgradable(t, func(p *serverProcess) {
				p.write("fleet.key", "a secret of thirty-two letters...")
				p.configure("cache: {shared: {addresses: 127.0.0.1:1, secret-file: fleet.key, site: oslo}}")
			})
			p.ask("a.cdn.example.")
			p.ask("a.shop.example.")
			settings, err := os.ReadFile(p.path("settings.yaml"))
			p.check(err)
			p.write("settings.yaml", strings.Replace(string(settings), "site: oslo", tc.settings, 1))
			p.adopt(p.ctl("upgrade --json"))
			if cached := p.ctl("cache --tree example"); strings.Count(cached, "192.0.2.1") != tc.kept {
				t.Errorf("the cache holds:\n%s", cached)
			}
		})
	}
}

func TestUpgradeKnowsOfADeadWayOut(t *testing.T) {
	p := startUpgradable(t, func(p *serverProcess) {
		p.write("settings.yaml", "listen: {dns: 127.0.0.1:0, admin: 127.0.0.1:0}\nlog: {format: json}\ncontrol-socket: ctl\n"+
			"forward: [{zone: ., to: 127.0.0.1:9}]\nreadiness: {max-outage: 1s}")
	})
	p.await("the way out has been dead")
	p.adopt(p.ctl("upgrade --json"))
	p.contains(p.get("/metrics"), "sotto_way_out_dead 1")
}

func TestAnUpgradeDropsWhatNewSettingsOutdate(t *testing.T) {
	p := startUpgradable(t, func(*serverProcess) {})
	p.ask("a.kept.example.")
	p.ask("a.moved.example.")
	settings, err := os.ReadFile(p.path("settings.yaml"))
	p.check(err)
	p.write("settings.yaml", strings.NewReplacer("forward: [", "forward: [{zone: moved.example, to: 127.0.0.1:9}, ", "admin: 127.0.0.1:0", "").Replace(string(settings)))
	p.adopt(p.ctl("upgrade --json"))
	if cached := p.ctl("cache --tree example"); !strings.Contains(cached, "a.kept") || strings.Contains(cached, "a.moved") {
		t.Errorf("the cache holds:\n%s", cached)
	}
	p.contains(p.wait(), "exit status 0")
	if response, err := http.Get("http://" + p.admin); err == nil {
		response.Body.Close()
		t.Error("the admin address is still open")
	}
}
