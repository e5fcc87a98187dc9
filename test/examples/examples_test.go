// Package examples runs the programs in examples/ by the commands that `sotto demo --keep` prints.
package examples

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/cli/demo"
)

func TestTheExamplesWorkAgainstTheDemo(t *testing.T) { tryExamples(t, "../../examples") }

func tryExamples(t *testing.T, dir string) {
	bin := t.TempDir()
	build := exec.Command("go", "-C", dir, "build", "-trimpath", "-o", bin, "./...") // as `make test` does, whose work it reuses
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	offers := startDemo(t)
	tryClients(t, bin, offers)
	tryServer(t, bin, offers[4])
}

// An offer is one of the commands that the demo prints.
type offer struct {
	program string
	args    []string
	remark  string
}

func (o offer) command(ctx context.Context, bin string) *exec.Cmd {
	return exec.CommandContext(ctx, filepath.Join(bin, o.program), o.args...)
}

// with returns the command for another target, and with any further flags.
func (o offer) with(args ...string) offer {
	o.args = slices.Concat(o.args[:len(o.args)-1], args)
	return o
}

func startDemo(t *testing.T) (offers []offer) {
	r, w := io.Pipe()
	go func() { w.CloseWithError(demo.Run(t.Context(), w, demo.Options{Keep: true})) }()
	lines := bufio.NewScanner(r)
	for lines.Scan() && !strings.Contains(lines.Text(), "Ctrl-C") {
		if line, ok := strings.CutPrefix(lines.Text(), "   go run ./"); ok {
			line, remark, _ := strings.Cut(line, "# ")
			words := regexp.MustCompile(`"[^"]*"|\S+`).FindAllString(line, -1)
			for i := range words {
				words[i] = strings.Trim(words[i], `"`)
			}
			offers = append(offers, offer{words[0], words[1:], remark})
		}
	}
	if len(offers) != 5 {
		t.Fatalf("the demo offers %v; %v", offers, lines.Err())
	}
	ended := make(chan error)
	go func() {
		_, err := io.Copy(io.Discard, r)
		ended <- err
	}()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
		if _, err := os.Stat(filepath.Dir(offers[0].args[3])); err == nil {
			t.Error("the demo has left its files behind")
		}
	})
	return offers
}

func tryClients(t *testing.T, bin string, offers []offer) {
	web, bogus, dane, impostor := offers[0], offers[1], offers[2], offers[3]
	for _, tc := range []struct {
		offer
		succeeds bool
		want     string
	}{
		{web, true, "Hello from the clinic."},
		{web.with("-secure", web.args[len(web.args)-1]), true, "Hello from the clinic."},
		{bogus, false, "forged or broken: zone mismatch.example."},
		{web.with("http://absent.clinic.example/"), false, "no such host"},
		// The examples do not know this zone's algorithm.
		{web.with("-secure", "http://absent.by-name.example/"), false, "DNSSEC does not prove"},
		{dane, true, "has the key"},
		{impostor, false, "matches no TLSA record"},
		{dane.with("www.clinic.example:1"), false, "has no TLSA record"},
		{dane.with("www.by-name.example:443"), false, "DNSSEC does not prove"},
	} {
		out, err := tc.command(t.Context(), bin).CombinedOutput()
		if (err == nil) != tc.succeeds || !strings.Contains(string(out), tc.want) {
			t.Errorf("%s %s: %v, want %q:\n%s", tc.program, tc.args, err, tc.want, out)
		}
	}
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
