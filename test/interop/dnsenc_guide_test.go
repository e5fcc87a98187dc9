//go:build interop

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestTheEncryptionGuideCanBePasted runs the guide's shell blocks in order, as a reader would.
func TestTheEncryptionGuideCanBePasted(t *testing.T) {
	guide, err := os.ReadFile("../../docs/dnsenc.md")
	if err != nil {
		t.Fatal(err)
	}
	script := "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(guide, -1) {
		script += string(block[1])
	}
	shell := exec.CommandContext(t.Context(), "bash", "-e", "-c", script)
	shell.Dir = t.TempDir()
	shell.Env = []string{"PATH=" + filepath.Dir(newBench(t).sotto) + ":" + os.Getenv("PATH")}
	output, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, want := range []string{
		"www.shop.example. A, sealed to delegation key",
		"next step at shop.example.: settled: each server of . has key",
		"www.shop.example. A, in clear text",
		"www.blog.example. A, sealed to reverse key",
		"from 127.0.0.5:5300 over udp, sealed to reverse key",
		"www.shop.example. A, sealed to pinned key",
		"from 127.0.0.6:5300 over udp, sealed to pinned key",
	} {
		if !strings.Contains(string(output), want) {
			t.Errorf("%q is missing from:\n%s", want, output)
		}
	}
}
