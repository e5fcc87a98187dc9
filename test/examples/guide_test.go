//go:build interop && linux

package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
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
	tryExamples(t, filepath.Join(dir, "myapp"))
}
