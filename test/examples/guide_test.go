//go:build interop && linux

package examples

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// The steps run with no network, so Go's module cache must hold all that `go mod tidy` reads.
func TestTheGuideWorksOutsideTheClone(t *testing.T) {
	page, err := os.ReadFile("../../docs/library.md")
	if err != nil {
		t.Fatal(err)
	}
	clone, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.Symlink(clone, filepath.Join(dir, "sotto")); err != nil {
		t.Fatal(err)
	}
	steps := exec.Command("sh", "-exc", string(regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(page)[1]))
	steps.Dir, steps.Env = dir, append(os.Environ(), "GOPROXY=off")
	if out, err := steps.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	bin, offers := build(t, filepath.Join(dir, "myapp"), "./..."), startDemo(t)
	tryClients(t, bin, offers)
	tryServer(t, bin, offers[4])
}

func tryServer(t *testing.T, bin string, server offer) {
	cmd := server.command(t.Context(), bin)
	log, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context kills it
	addr := strings.TrimPrefix(server.remark, "answers on ")
	for lines := bufio.NewScanner(log); lines.Scan() && !strings.Contains(lines.Text(), addr); {
		t.Log(lines.Text())
	}
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion("www.clinic.example.", dns.TypeA).SetEdns0(1232, true), addr)
	if err != nil || !reply.AuthenticatedData || len(reply.Answer) == 0 {
		t.Errorf("got %v, %v", reply, err)
	}
	reply, err = dns.Exchange(new(dns.Msg).SetQuestion("whoami.internal.", dns.TypeTXT), addr)
	if err != nil || len(reply.Answer) != 1 || !strings.HasSuffix(reply.Answer[0].String(), `"127.0.0.1"`) {
		t.Errorf("from the hook, got %v, %v", reply, err)
	}
}
