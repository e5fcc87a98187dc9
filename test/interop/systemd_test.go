//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// A systemdBench runs the shipped units, as they are, under a real systemd.
type systemdBench struct {
	bench
	pid    int
	inside string // begins a command line
}

func newSystemdBench(b bench, program string) systemdBench {
	const boot = "testdata/boot-systemd.sh"
	b.write("sotto.yaml", "state-dir: /var/lib/sotto\nforward: [{zone: ., to: 127.0.0.1:9}]\ndnssec: {validate: false}\nlocal: {records: [www.example. A 192.0.2.1]}")
	cmd := exec.Command("unshare", "--mount", "--mount-proc", "--net", "--uts", "--ipc", "--cgroup", boot, "../../deploy", program, filepath.Join(b.dir, "sotto.yaml"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, UseCgroupFD: true, CgroupFD: int(b.ownCgroup().Fd())}
	cmd.Stderr = b.Output()
	b.check(cmd.Start())
	b.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	b.until(fmt.Sprintf("cat /proc/%d/cmdline", cmd.Process.Pid), "/lib/systemd/systemd")
	s := systemdBench{b, cmd.Process.Pid, fmt.Sprintf("nsenter --all --target %d ", cmd.Process.Pid)}
	s.until(s.inside+"systemctl is-system-running", "running")
	return s
}

// ownCgroup makes one below that of the test, so that systemd sees no other.
func (b bench) ownCgroup() *os.File {
	root, _ := b.try("findmnt --noheadings --first-only --types cgroup2 --output target")
	own := regexp.MustCompile(`(?m)^0::(.*)`).FindStringSubmatch(b.run("cat /proc/self/cgroup"))
	if root == "" || own == nil {
		b.Skip("systemd needs cgroups of version 2")
	}
	path, err := os.MkdirTemp(filepath.Join(root, own[1]), "sotto-test")
	if err != nil {
		b.Skip("systemd needs a cgroup of its own:", err)
	}
	group, err := os.Open(path)
	b.check(err)
	b.Cleanup(func() {
		group.Close()
		b.await("the cgroup is removed", func() bool { return exec.Command("find", path, "-depth", "-type", "d", "-delete").Run() == nil })
	})
	return group
}

func (s systemdBench) property(name string) string {
	return s.run(s.inside + "systemctl show sotto.service --value --property " + name)
}

func (s systemdBench) wantAnswers(host string) {
	s.Helper()
	for _, how := range []string{"+notcp", "+tcp"} {
		s.shows(s.inside+"dig +tries=1 +time=20 "+how+" www.example @"+host, "192.0.2.1")
	}
}

// upgrade runs a command, and wants systemd to follow the service to a new process without a restart.
func (s systemdBench) upgrade(command string) {
	s.Helper()
	old, invocation := s.property("MainPID"), s.property("InvocationID")
	s.run(s.inside + "install -m 755 /usr/bin/sotto /usr/bin/sotto.new")
	s.run(s.inside + "mv /usr/bin/sotto.new /usr/bin/sotto")
	s.run(s.inside + command)
	s.until(s.inside+"ls /proc/"+old, "No such file")
	if s.property("MainPID") == old || s.property("InvocationID") != invocation || s.property("SubState") != "running" {
		s.Fatal(s.try(s.inside + "systemctl status sotto"))
	}
	s.wantAnswers("127.0.0.1")
}

func (s systemdBench) editSettings(script string) {
	s.run(s.inside + "sed -i " + strings.ReplaceAll(script, " ", `\x20`) + " /etc/sotto/sotto.yaml")
}

const packageUpgrade = "sh /run/units/postinstall.sh"

func TestThePackageRestartsAReleaseThatCannotHandOver(t *testing.T) {
	b := newBench(t)
	s := newSystemdBench(b, buildRelease(b))
	s.run(s.inside + "systemctl start sotto")
	s.shows(s.inside+"/usr/bin/sotto ctl status", releaseVersion)
	s.run(fmt.Sprintf("install -m 755 %s /proc/%d/root/usr/bin/sotto", b.sotto, s.pid))
	if out := s.run(s.inside + packageUpgrade); strings.Contains(out, "restart") {
		t.Errorf("the operator is told: %s", out)
	}
	s.upgrade(packageUpgrade)
}

func TestUnderSystemd(t *testing.T) {
	b := newBench(t)
	s := newSystemdBench(b, b.sotto)
	s.run(s.inside + "systemctl start sotto")
	s.upgrade(packageUpgrade)
	s.upgrade("systemctl kill --kill-whom=main --signal=USR2 sotto")

	// The capability to bind port 53 has been passed on twice.
	s.editSettings("1s/^/listen: {dns: 0.0.0.0}\\n/")
	s.run(s.inside + "systemctl reload sotto")
	s.wantAnswers("127.0.0.2")

	running := s.property("MainPID")
	for _, mistake := range []string{"s/0.0.0.0/192.0.2.53/", "s/^listen/lisen/"} { // `sotto check` cannot see the first
		s.editSettings(mistake)
		s.run(s.inside + packageUpgrade)
		if s.property("MainPID") != running {
			t.Fatalf("the mistake %s has ended the old process", mistake)
		}
	}
	s.editSettings("/^lisen/d")

	s.run(s.inside + "systemctl kill --kill-whom=main --signal=KILL sotto")
	s.until(s.inside+"systemctl show sotto --property NRestarts", "=1")

	s.run(s.inside + "systemctl stop sotto")
	s.run(s.inside + "systemctl start sotto.socket")
	s.wantAnswers("::1")
	s.upgrade(packageUpgrade)
	s.run(s.inside + "systemctl stop sotto.service")
	s.wantAnswers("127.0.0.1")

	// The manual's way to more cores. The kernel spreads clients, so a socket that is not read would fail some.
	s.run(s.inside + "systemctl stop sotto.socket sotto.service")
	s.run(s.inside + `sed -i s/^ListenDatagram.*/&\n&\nReusePort=yes/ /run/units/sotto.socket`)
	s.run(s.inside + "systemctl daemon-reload")
	s.run(s.inside + "systemctl start sotto.socket")
	if sockets := s.run(s.inside + "ss --udp --listening --numeric"); strings.Count(sockets, "127.0.0.1:53") != 2 {
		t.Error(sockets)
	}
	for range 8 {
		s.wantAnswers("127.0.0.1")
	}
}
