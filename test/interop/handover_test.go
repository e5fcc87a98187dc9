//go:build interop && linux

package interop

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go/http3"

	"github.com/sottodns/sotto/internal/net/transport"
)

const balancerHost = "127.0.53.9"

// The backends' ports differ, so that one can move to a wildcard.
var backends = map[string]string{"a": "127.0.53.53:OURS", "b": "127.0.53.54:THEIRS"}

// A changeBench has resolvers that forward to a slow server. It runs them by the link ./sotto.
type changeBench struct {
	bench
	common         string
	askedForCached *atomic.Int32
	processes      map[string]*os.Process
}

func newChangeBench(t *testing.T) changeBench {
	b := changeBench{bench: newBench(t), processes: map[string]*os.Process{}}
	var upstream string
	upstream, b.askedForCached = b.startSlowUpstream()
	b.common = "forward: [{zone: ., to: " + upstream + "}]\ndnssec: {validate: false}\nprivacy: {policy: off}\n"
	b.run("ln -s " + b.sotto + " sotto")
	return b
}

func (b changeBench) configure(name, settings string) {
	b.write(name+".yaml", b.common+"control-socket: "+name+".sock\n"+settings)
}

func (b changeBench) launch(name string) {
	b.processes[name] = b.startAs(name, "./sotto", "serve", "-c", name+".yaml")
	b.until("sotto ctl status -c "+name+".yaml", "listening")
}

func (b changeBench) restart(name string) {
	b.check(b.processes[name].Signal(syscall.SIGTERM))
	b.awaitEnd(b.processes[name])
	b.launch(name)
}

// awaitEnd works for a process that is no child too.
func (b changeBench) awaitEnd(p *os.Process) {
	b.await("a process has ended", func() bool {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
		return err != nil || bytes.Contains(status, []byte("zombie"))
	})
}

// upgrade returns the old process.
func (b changeBench) upgrade(name string) (old *os.Process) {
	var successor struct{ PID int }
	b.check(json.Unmarshal([]byte(b.run("sotto ctl upgrade --json -c "+name+".yaml")), &successor))
	p, err := os.FindProcess(successor.PID)
	b.check(err)
	b.Cleanup(func() { _ = p.Kill() })
	old, b.processes[name] = b.processes[name], p
	return old
}

// fromGuide returns a block of docs/isp.md's part on balancers, with this bench's addresses.
func (b changeBench) fromGuide(language string) string {
	text, err := os.ReadFile("../../docs/isp.md")
	b.check(err)
	block := regexp.MustCompile("(?s)## Behind a load balancer.*?```" + language + "\n(.*?)```").FindSubmatch(text)[1]
	return strings.NewReplacer("192.0.2.53", backends["a"], "192.0.2.54", backends["b"],
		"192.0.2.1", balancerHost, "198.51.100.0/24", "127.0.0.1").Replace(string(block))
}

func (b changeBench) guideSettings(name string) string {
	return strings.Replace(b.fromGuide("yaml"), backends["a"], backends[name], 1) + "identity: " + name + "\n"
}

// startBalanced puts two resolvers behind dnsdist, as the guide says, and begins the load. edit changes their settings.
func (b changeBench) startBalanced(edit *strings.Replacer) *steadyLoad {
	for name := range backends {
		b.configure(name, edit.Replace(b.guideSettings(name)))
		b.launch(name)
		b.Cleanup(func() { _ = b.processes[name].Kill() }) // rather than wait for drain-delay
	}
	b.write("dnsdist.conf", `setSecurityPollSuffix("")
setLocal("127.0.0.1:THEIRS", {maxInFlight=100})
setServerPolicy(roundrobin)
setUDPTimeout(20)
`+b.fromGuide("lua"))
	b.start("dnsdist", "--supervised", "--disable-syslog", "-C", "dnsdist.conf")
	for name := range backends {
		b.awaitShare(name)
	}
	to := "127.0.0.1:" + b.theirs
	return b.startLoad(map[string]way{"UDP": ownSocket(dns.Client{}, to), "TCP": ownSocket(dns.Client{Net: "tcp"}, to), "one connection": b.oneConnection(to)})
}

func (b changeBench) awaitShare(name string) {
	b.until(digTheirs+"+nsid cached.example", `("`+name+`")`)
}

func TestChangesBehindDnsdist(t *testing.T) {
	asTheGuideSays := strings.NewReplacer()
	t.Run("a rolling upgrade", func(t *testing.T) {
		b := newChangeBench(t)
		load := b.startBalanced(asTheGuideSays)
		for name := range backends {
			b.restart(name)
			b.awaitShare(name)
		}
		load.wantNoneLost()
	})
	t.Run("an upgrade in place", func(t *testing.T) {
		b := newChangeBench(t)
		load := b.startBalanced(asTheGuideSays)
		before := b.askedForCached.Load()
		var old []*os.Process
		for _, name := range []string{"a", "b", "a"} {
			old = append(old, b.upgrade(name))
			load.runOn()
		}
		load.wantNoneLost()
		for _, p := range old {
			b.awaitEnd(p)
		}
		if asked := b.askedForCached.Load() - before; asked > 0 {
			t.Errorf("a cached name went upstream %d times", asked)
		}
	})
	t.Run("a change of listeners", func(t *testing.T) {
		b := newChangeBench(t)
		load := b.startBalanced(asTheGuideSays)
		own := backends["a"]
		for _, addresses := range []string{"0.0.0.0:OURS", own, "[" + own + ", 127.0.53.55:OURS]", `"[::]:OURS"`, own} {
			b.configure("a", strings.Replace(b.guideSettings("a"), own, addresses, 1))
			b.run("sotto ctl reload -c a.yaml")
			load.runOn()
		}
		load.wantNoneLost()
	})
	t.Run("a plain restart loses queries", func(t *testing.T) {
		b := newChangeBench(t)
		load := b.startBalanced(strings.NewReplacer("drain-delay", "# drain-delay"))
		b.check(b.processes["a"].Signal(syscall.SIGTERM))
		b.await("a query is lost", func() bool { return load.lost.Load() > 0 })
	})
}

// No balancer stands between, to try again or to spare a resolver that is down.
func TestUpgradeInPlaceLosesNothingByAnyTransport(t *testing.T) {
	b := newChangeBench(t)
	b.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dns.example -keyout tls.key -out tls.crt")
	const host, secureHost = "127.0.53.53", "127.0.53.54"
	settings := fmt.Sprintf("listen: {dns: %s:OURS, tls: %[1]s:THEIRS, quic: %[1]s:THEIRS, https: %s:OURS, http3: %[2]s:OURS, http: %[2]s:THEIRS}\n", host, secureHost) +
		"tls: {certificate: tls.crt, key: tls.key}\nstate-dir: state\nhistory: {keep: 1d}\n"
	b.configure("a", settings)
	b.launch("a")
	plain, unverified := host+":"+b.ours, &tls.Config{InsecureSkipVerify: true}
	load := b.startLoad(map[string]way{
		"UDP": ownSocket(dns.Client{}, plain), "TCP": ownSocket(dns.Client{Net: "tcp"}, plain), "one connection": b.oneConnection(plain),
		"TLS":    ownSocket(dns.Client{Net: "tcp-tls", TLSConfig: unverified}, host+":"+b.theirs),
		"HTTP/1": byHTTP(&http.Transport{}, "http://"+secureHost+":"+b.theirs),
		"HTTP/2": byHTTP(&http.Transport{TLSClientConfig: unverified.Clone(), ForceAttemptHTTP2: true}, "https://"+secureHost+":"+b.ours),
		"HTTP/3": byHTTP(&http3.Transport{TLSClientConfig: unverified.Clone()}, "https://"+secureHost+":"+b.ours),
		"QUIC":   b.byQUIC(host + ":" + b.theirs),
	})
	first := b.upgrade("a")
	load.runOn()
	b.configure("a", strings.Replace(settings, "dns: "+host, "dns: 0.0.0.0", 1))
	second := b.upgrade("a")
	load.wantNoneLost()
	b.awaitEnd(first)
	b.awaitEnd(second)
	b.shows("dig -p OURS @127.0.53.55 cached.example", "192.0.2.1")
	b.await("the history has every query", func() bool {
		return strings.Count(b.run("sotto ctl history -c a.yaml --limit 1000 slow"), ".example") >= min(int(load.answered.Load())/2, 1000)
	})
	if log := b.run("cat a.log"); strings.Contains(log, "error") || strings.Contains(log, "cannot") {
		t.Error("the log tells of trouble")
	}
}

// byHTTP posts, which net/http repeats only where the server has said that it took no notice.
func byHTTP(via http.RoundTripper, site string) way {
	client := http.Client{Transport: via, Timeout: lostAfter}
	return func(query *dns.Msg) (*dns.Msg, error) {
		wire, _ := query.Pack()
		response, err := client.Post(site+"/dns-query", transport.MediaType, bytes.NewReader(wire))
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		wire, err = io.ReadAll(response.Body)
		reply := new(dns.Msg)
		return reply, errors.Join(err, reply.Unpack(wire))
	}
}

// byQUIC is sotto's own client, which asks again if its connection is closed. DNS over QUIC has no GOAWAY.
func (b bench) byQUIC(to string) way {
	client := transport.New(transport.Config{})
	b.Cleanup(client.Close)
	server := transport.Endpoint{Protocol: transport.QUIC, Addr: netip.MustParseAddrPort(to), Unverified: true}
	return func(query *dns.Msg) (*dns.Msg, error) {
		query.Id = 0
		wire, _ := query.Pack()
		wire, err := client.Exchange(server, wire, lostAfter, func([]byte) bool { return true })
		reply := new(dns.Msg)
		return reply, errors.Join(err, reply.Unpack(wire))
	}
}

func TestSocketActivation(t *testing.T) {
	b := newChangeBench(t)
	notices, err := net.ListenPacket("unixgram", filepath.Join(b.dir, "notify"))
	b.check(err)
	defer notices.Close()
	awaitNotice := func(want string) {
		b.check(notices.SetDeadline(time.Now().Add(lostAfter)))
		for got, buf := "", make([]byte, 1000); got != want; {
			n, _, err := notices.ReadFrom(buf)
			b.check(err)
			got = string(buf[:n])
		}
	}
	b.configure("a", "")
	b.processes["a"] = b.startAs("a", "systemd-socket-activate", "-E", "NOTIFY_SOCKET="+notices.LocalAddr().String(),
		"--datagram", "-l", "0.0.0.0:"+b.ours, "./sotto", "serve", "-c", "a.yaml")
	b.until("cat a.log", "Listening on")
	const dig = "dig +tries=1 +time=20 -p OURS @127.0.53.53 cached.example"
	b.shows(dig, "192.0.2.1") // the query that starts it, whose reply must come from the address that was asked
	awaitNotice("READY=1")
	b.run("sotto ctl reload -c a.yaml")
	b.awaitEnd(b.upgrade("a"))
	awaitNotice(fmt.Sprint("MAINPID=", b.processes["a"].Pid))
	b.run("sotto ctl reload -c a.yaml")
	b.shows(dig, "192.0.2.1")
	b.shows(dig+" +tcp", "192.0.2.1")
	if status := b.run("sotto ctl status -c a.yaml"); strings.Count(status, "(dns)") != 1 {
		t.Errorf("it listens on more than it was given:\n%s", status)
	}
}

func TestFreebind(t *testing.T) {
	b := newChangeBench(t)
	const listen = `listen: {dns: [192.0.2.53:OURS, "[2001:db8::53]:OURS"], admin: 192.0.2.53:THEIRS`
	b.configure("a", listen+"}")
	b.shows("sotto serve -c a.yaml", "does not have that address", "listen.freebind")
	b.configure("a", listen+", freebind: true}\naccess: {allow: [192.0.2.53, \"2001:db8::53\"]}")
	b.processes["a"] = b.startAs("a", "unshare", "--net", "./sotto", "serve", "-c", "a.yaml")
	b.until("sotto ctl status -c a.yaml", "192.0.2.53")
	inside := fmt.Sprintf("nsenter --net --target %d ", b.processes["a"].Pid)
	b.run(inside + "ip link set lo up")
	for _, host := range []string{"192.0.2.53", "2001:db8::53"} {
		b.run(inside + "ip address add " + host + " dev lo")
		b.until(inside+"dig -p OURS @"+host+" localhost", "127.0.0.1")
		b.shows(inside+"dig +tcp -p OURS @"+host+" localhost", "127.0.0.1")
	}
	b.shows(inside+"curl -s --noproxy * http://192.0.2.53:THEIRS/readyz", "ok")
}

func TestProcessOneRefusesToUpgrade(t *testing.T) {
	b := newChangeBench(t)
	b.configure("a", "listen: {dns: 127.0.0.1:OURS}")
	outside := b.startAs("a", "unshare", "--pid", "--fork", "--kill-child", "./sotto", "serve", "-c", "a.yaml")
	b.Cleanup(func() { _ = outside.Kill() })
	b.until("sotto ctl upgrade -c a.yaml", "process 1 of a container")
	b.shows(digOurs+"cached.example", "192.0.2.1")
}
