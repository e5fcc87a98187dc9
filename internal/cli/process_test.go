package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// processWait bounds every wait for a process.
const processWait = 20 * time.Second

// A serverProcess is `sotto serve` or `sotto auth`, whose standard error is a pipe that the test reads when it likes.
type serverProcess struct {
	*testing.T
	command, dir string
	cmd          *exec.Cmd
	stdin        io.Reader
	pipe         *os.File // the end that is read
	stderr       *os.File // the end that is written, which the test holds too
	log          *bufio.Reader
	dns, admin   string
}

// forBothServers runs a test for each of the two commands. The process has yet to be started.
func forBothServers(t *testing.T, test func(*serverProcess)) {
	for _, command := range []string{"serve", "auth"} {
		t.Run(command, func(t *testing.T) { test(newServerProcess(t, command)) })
	}
}

func newServerProcess(t *testing.T, command string) *serverProcess {
	t.Parallel()
	dir, err := os.MkdirTemp("", "sotto") // t.TempDir can be too long for a socket
	p := &serverProcess{T: t, command: command, dir: dir}
	p.check(err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	p.configure("")
	p.setAddress("192.0.2.1")
	return p
}

func (p *serverProcess) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p *serverProcess) path(name string) string { return filepath.Join(p.dir, name) }

// write replaces a file in one step.
func (p *serverProcess) write(name, text string) {
	p.check(os.WriteFile(p.path("draft"), []byte(text), 0o600))
	p.check(os.Rename(p.path("draft"), p.path(name)))
}

func (p *serverProcess) configure(more string) {
	if p.command == "auth" {
		p.write("settings.yaml", "listen: {dns: 127.0.0.1:0}\nlog: {format: json}\nzones: [{name: example, file: zone}]\n"+more)
		return
	}
	p.write("settings.yaml", "listen: {dns: 127.0.0.1:0, admin: 127.0.0.1:0}\nlog: {format: json, queries: true}\ncontrol-socket: ctl\n"+
		"dnssec: {validate: false}\nprivacy: {policy: off}\nlocal: {hosts: [hosts]}\n"+
		fmt.Sprintf("forward: [{zone: ., to: [%q]}]\n", startUpstream(p.T))+more)
}

// setAddress writes the files that give www.example its address.
func (p *serverProcess) setAddress(address string) {
	p.write("hosts", address+" www.example\n")
	p.write("zone", "@ 60 SOA ns admin 1 3600 600 86400 300\n@ NS ns\nwww A "+address+"\n")
}

// start returns the lines that were logged up to the last about listening.
func (p *serverProcess) start() (logged string) {
	var err error
	p.pipe, p.stderr, err = os.Pipe()
	p.check(err)
	p.cmd = exec.Command("sotto", p.command, "-c", "settings.yaml")
	p.cmd.Dir, p.cmd.Stderr, p.log = p.dir, p.stderr, bufio.NewReader(p.pipe)
	p.cmd.Stdin = p.stdin
	p.cmd.Env = append(p.cmd.Environ(), "GOTRACEBACK=", "PATH="+p.dir+":"+os.Getenv("PATH"))
	p.check(p.cmd.Start())
	p.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		_ = p.cmd.Wait()
		p.pipe.Close()
		p.stderr.Close()
	})
	for {
		line := p.await("")
		logged += line
		var entry struct{ Kind, Address string }
		p.check(json.Unmarshal([]byte(line), &entry))
		switch entry.Kind {
		case "dns":
			p.dns = entry.Address
		case "admin":
			p.admin = entry.Address
		}
		if entry.Kind == "control" || entry.Kind == "dns" && p.command == "auth" {
			return logged
		}
	}
}

// await reads the log up to a line that holds the text.
func (p *serverProcess) await(text string) string {
	p.Helper()
	p.check(p.pipe.SetReadDeadline(time.Now().Add(processWait)))
	for {
		line, err := p.log.ReadString('\n')
		if err != nil {
			p.Fatalf("no %q in the log: %v", text, err)
		}
		if strings.Contains(line, text) {
			return line
		}
	}
}

func (p *serverProcess) until(what string, done func() bool) {
	p.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > processWait {
			p.Fatalf("waited in vain until %s", what)
		}
	}
}

func (p *serverProcess) signal(s syscall.Signal) { p.check(p.cmd.Process.Signal(s)) }

// wait returns how the process has ended, as "exit status 0" or "signal: killed".
func (p *serverProcess) wait() string {
	defer time.AfterFunc(processWait, func() { _ = p.cmd.Process.Kill() }).Stop()
	_ = p.cmd.Wait()
	return p.cmd.ProcessState.String()
}

func (p *serverProcess) stop() {
	p.Helper()
	p.signal(syscall.SIGTERM)
	p.contains(p.wait(), "exit status 0")
}

func (p *serverProcess) lookUpWWW() string {
	p.Helper()
	reply, _, err := (&dns.Client{Timeout: processWait}).Exchange(new(dns.Msg).SetQuestion("www.example.", dns.TypeA), p.dns)
	p.check(err)
	return fmt.Sprint(reply.Answer)
}

// get gives the admin address less time than that gives a slow client.
func (p *serverProcess) get(path string) string {
	p.Helper()
	client := http.Client{Timeout: 4 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + p.admin + path)
	p.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	p.check(err)
	p.contains(response.Status, "200")
	return string(body)
}

func (p *serverProcess) metric(name string) int {
	p.Helper()
	match := regexp.MustCompile(`(?m)^sotto_` + name + ` (.*)`).FindStringSubmatch(p.get("/metrics"))
	if match == nil {
		p.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	p.check(err)
	return int(value)
}

// run returns the output and the exit status of another command with the same settings.
func (p *serverProcess) run(args ...string) string {
	cmd := exec.Command("sotto", append(args, "-c", "settings.yaml")...)
	var out strings.Builder
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, &out, &out
	p.check(cmd.Start())
	defer time.AfterFunc(processWait, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait()
	return out.String() + cmd.ProcessState.String()
}

func (p *serverProcess) contains(text string, parts ...string) {
	p.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			p.Fatalf("no %q in %s", part, text)
		}
	}
}
