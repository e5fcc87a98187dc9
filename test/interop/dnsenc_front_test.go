//go:build interop

package interop

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// TestTheFrontGuide follows docs/dnsenc-front.md with each make of server as the backend, the parent and a
// secondary of the reverse zone.
func TestTheFrontGuide(t *testing.T) {
	for name, start := range serverMakes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newFrontLab(newBench(t), start)
			l.followInFull()
			l.removeInHaste()
		})
	}
}

// A frontLab is the guide's two hosts, each a network namespace with a shell that stays open.
type frontLab struct {
	bench
	ns1, other string // the prefixes that run a command there
	shells     map[string]func(script string)
}

func newFrontLab(b bench, start serverMake) *frontLab {
	l := &frontLab{bench: b}
	var pid int
	l.ns1, pid = b.namespace("ns1")
	l.other, _ = b.namespace("other")
	b.ip(l.other, fmt.Sprintf("link add eth0 type veth peer name eth0 netns %d", pid), "link set eth0 up",
		"address add 192.0.2.53/24 dev eth0", "address add 192.0.2.2/24 dev eth0", "address add 192.0.2.10/24 dev eth0")
	b.ip(l.ns1, "link set eth0 up", "address add 192.0.2.1/24 dev eth0")

	sign := func(origin, text string) (ds string) {
		b.write("unsigned", "$TTL 1h\n@ SOA ns.root. admin 1 1h 1 1w 1\n"+text)
		key := b.run("sotto keygen dnssec --ksk " + origin)
		b.run(fmt.Sprintf("sotto sign --origin %s --key %s -o %[1]szone unsigned", origin, key))
		return b.run("sotto ds "+key) + "\n"
	}
	shopDS := sign("example.com.", "@ NS ns1\nns1 A 192.0.2.1\n$GENERATE 0-999 host$ 0 A 192.0.2.80\n")
	start(b, l.ns1, "backend", "192.0.2.1", servedZone{name: "example.com."})
	b.write("root.ds", sign(".", "@ NS ns.root.\nns.root. A 192.0.2.10\nprimary.root. A 192.0.2.2\n"+
		"example.com. NS ns1.example.com.\nns1.example.com. A 192.0.2.1\n"+shopDS+
		reverseZone+" NS primary.root.\n"+reverseZone+" NS ns.root.\n"+l.startReversePrimary()))
	start(b, l.other, "parent", "192.0.2.10", servedZone{name: "."}, servedZone{name: reverseZone, primary: "192.0.2.2"})
	l.awaitZone("192.0.2.1", "example.com.")
	l.awaitZone("192.0.2.10", reverseZone)
	l.awaitZone("192.0.2.10", ".")

	b.write("root.hints", ". 1h NS ns.root.\nns.root. 1h A 192.0.2.10\n")
	l.other += "env XDG_RUNTIME_DIR=" + b.dir + " SOTTO_SET=resolver.root-hints=root.hints;dnssec.trust-anchor-files=root.ds;" +
		"dnssec.built-in-anchors=false;local.special-use=false;privacy.probe-transports=false;access.allow=192.0.2.0/24 "
	l.startResolver("resolver", 53)
	l.shells = map[string]func(string){"# on ns1, as root": l.openShell("ns1-shell", l.ns1), "# on another host": l.openShell("other-shell", l.other)}
	return l
}

const reverseZone = "2.0.192.in-addr.arpa."

// startReversePrimary starts a Knot that signs its zone after each update, and returns the DS record.
func (l *frontLab) startReversePrimary() string {
	l.write("update.key", `key "k" { algorithm hmac-sha256; secret "`+authSecret+`"; };`)
	l.write(reverseZone+"source", "$TTL 1h\n@ SOA primary.root. admin 1 1h 1 1w 1\n@ NS primary.root.\n@ NS ns.root.\n1 PTR ns1.example.com.\n")
	l.runKnot(l.other, "primary", "192.0.2.2", fmt.Sprintf(`key:
  - id: k
    algorithm: hmac-sha256
    secret: %s
remote:
  - id: secondary
    address: 192.0.2.10
    via: 192.0.2.2
acl:
  - id: update
    key: k
    action: update
  - id: transfer
    address: 192.0.2.0/24
    action: transfer
zone:
  - domain: %s
    file: %[2]ssource
    dnssec-signing: on
    notify: secondary
    acl: [update, transfer]
`, authSecret, reverseZone))
	l.awaitZone("192.0.2.2", reverseZone)
	return strings.Split(l.run("keymgr -c primary.conf "+reverseZone+" ds"), "\n")[0] + "\n"
}

func (l *frontLab) awaitZone(server, zone string) {
	l.until(l.other+"dig +tries=1 +time=1 +norec +dnssec @"+server+" "+zone+" SOA", "RRSIG\tSOA")
}

func (l *frontLab) startResolver(name string, port int, settings ...string) {
	args := []string{l.sotto, "serve", "--listen", fmt.Sprint("192.0.2.53:", port)}
	for _, setting := range settings {
		args = append(args, "--set", setting)
	}
	l.startIn(l.other, name, args...)
	l.until(fmt.Sprint(l.other, "dig +tries=1 +time=1 @192.0.2.53 ns.root. -p ", port), "NOERROR")
}

// openShell returns a function that runs a script in one lasting shell, and waits for its end.
func (l *frontLab) openShell(name, host string) func(script string) {
	words := strings.Fields(host + "bash -e")
	shell := exec.Command(words[0], words[1:]...)
	shell.Dir, shell.SysProcAttr = l.dir, &syscall.SysProcAttr{Setpgid: true}
	shell.Env = []string{"PATH=" + filepath.Dir(l.sotto) + ":" + os.Getenv("PATH")}
	in, err := shell.StdinPipe()
	l.check(err)
	out, err := shell.StdoutPipe()
	l.check(err)
	l.check(shell.Start())
	kill := func() { _ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	l.Cleanup(func() {
		kill()
		_ = shell.Wait()
		if l.Failed() {
			log, _ := l.try("tail -n 60 " + name + ".log")
			l.Logf("%s:\n%s", name, log)
		}
	})
	ends := bufio.NewReader(out)
	return func(script string) {
		l.Helper()
		defer time.AfterFunc(90*time.Second, kill).Stop()
		l.write(name+".sh", script)
		_, err := io.WriteString(in, fmt.Sprintf(". ./%s.sh </dev/null >>%[1]s.log 2>&1\necho\n", name))
		l.check(err)
		if _, err := ends.ReadString('\n'); err != nil {
			report, _ := l.try(l.other + l.sotto + " doctor --zone example.com")
			l.Fatalf("this failed, or did not end:\n%s\n%s", script, report)
		}
	}
}

// follow runs the blocks under one of the guide's headings. Only its times are changed.
func (l *frontLab) follow(heading string, times *strings.Replacer) {
	l.Helper()
	guide, err := os.ReadFile("../../docs/dnsenc-front.md")
	l.check(err)
	_, section, found := strings.Cut(string(guide), "\n## "+heading+"\n")
	if !found {
		l.Fatalf("the guide has no heading %q", heading)
	}
	section, _, _ = strings.Cut(section, "\n## ")
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)\n(.*?)```").FindAllStringSubmatch(section, -1) {
		l.shells[block[1]](times.Replace(block[2]))
	}
}

// sealsTo waits until a resolver's own trace shows the key whose record is in a file.
func (l *frontLab) sealsTo(record, socket string) {
	l.Helper()
	id := strings.Fields(l.run("cat " + record))[5]
	l.until("sotto ctl --socket "+socket+" trace host999.example.com", "sealed to reverse key "+id)
}

func (l *frontLab) doctorIsContent(texts ...string) {
	l.Helper()
	report := l.run(l.other + l.sotto + " doctor --zone example.com")
	for _, text := range texts {
		if !strings.Contains(report, text) {
			l.Errorf("no %q in:\n%s", text, report)
		}
	}
}

// followInFull takes every step while clients ask both the resolver and the server itself.
func (l *frontLab) followInFull() {
	seconds := strings.NewReplacer(" 5m", " 2s", " 1m", " 2s")
	l.doctorIsContent("no key, so it is asked without a seal")
	stops := []func(){l.startLoad("resolver", "@192.0.2.53"), l.startLoad("udp", "@192.0.2.1"), l.startLoad("tcp", "@192.0.2.1 +tcp")}

	l.follow("Put the front in", seconds)
	l.doctorIsContent("settled: each server of " + reverseZone + " has no key")
	l.shows(l.other+"dig -b 192.0.2.2 @192.0.2.1 example.com AXFR", "host999")
	l.follow("Publish the key", seconds)
	l.sealsTo("first.record", "sotto/control.sock")
	l.doctorIsContent("a sealed query works", "may leave key-files 2s from now")
	l.follow("Roll the key", seconds)
	l.sealsTo("second.record", "sotto/control.sock")
	l.follow("Withdraw the key", seconds)
	l.follow("Take the front out", seconds)
	l.doctorIsContent("no key, so it is asked without a seal")
	for _, stop := range stops {
		stop()
	}
}

// startLoad asks for names of TTL 0, some 50 a second and once each, until the function that it returns is called.
func (l *frontLab) startLoad(name, how string) (stop func()) {
	l.write(name+".sh", fmt.Sprintf(`while [ ! -e %s.stop ]; do
  for i in $(seq 10); do echo host$((RANDOM %% 999)).example.com; done | dig %s +tries=1 +time=20 +short -f -
  echo round; sleep 0.2
done; echo stopped`, name, how))
	l.startIn(l.other, name+"-load", "bash", name+".sh")
	l.until("cat "+name+"-load.log", "round")
	return func() {
		l.write(name+".stop", "")
		log := l.until("cat "+name+"-load.log", "stopped")
		if rest := strings.ReplaceAll(log, strings.Repeat("192.0.2.80\n", 10)+"round\n", ""); rest != "stopped" {
			l.Errorf("the load by %s lost queries:\n%s", name, rest)
		}
		l.Logf("%s: %d queries", name, 10*strings.Count(log, "round"))
	}
}

// removeInHaste takes the front away while resolvers hold its key, so that they meet the backend's own refusals.
func (l *frontLab) removeInHaste() {
	noWaits := strings.NewReplacer("sleep 1m", "", "second.nsk", "first.nsk")
	l.follow("Put the front in", noWaits)
	l.follow("Publish the key", noWaits)
	l.startResolver("method2", 54, "dnsenc.method=2", "control-socket=method2.sock")
	l.sealsTo("first.record", "sotto/control.sock")
	l.sealsTo("first.record", "method2.sock")

	l.shells["# on another host"]("publish /dev/null")
	l.until(l.other+"dig @192.0.2.10 1."+reverseZone+" TYPE65358", "ANSWER: 0")
	l.follow("Take the front out", noWaits)
	for _, port := range []string{"53", "54"} {
		l.shows(l.other+"dig +tries=1 +time=20 @192.0.2.53 host1.example.com -p "+port, "192.0.2.80")
	}
}
