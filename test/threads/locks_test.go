//go:build linux

package threads

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

var checkout = flag.String("locks", "", "count the locks of the checkout in this `folder`, given by its absolute path")

// buildCounting builds sotto with a standard library that reports each lock taken, and each atomic
// write, to testdata/counter.go. The runtime's own locks, which channels and timers use, are not seen.
func buildCounting(t *testing.T) (program string) {
	dir, root := t.TempDir(), strings.TrimSpace(string(must(exec.Command("go", "env", "GOROOT").Output())))
	overlay := map[string]string{filepath.Join(*checkout, "cmd/sotto/counter.go"): must(filepath.Abs("testdata/counter.go"))}
	for _, patch := range []struct{ file, after, insert, more string }{
		{"sync/atomic/type.go", `func \(x \*.*\) (Store|Swap|CompareAndSwap|Add|And|Or)\(.*\{`, "Touch(uintptr(unsafe.Pointer(x)), false);", "var Touch = func(uintptr, bool) {}"},
		{"internal/sync/mutex.go", `func \(m \*Mutex\) (Try)?Lock\(.*\{`, "atomic.Touch(uintptr(unsafe.Pointer(m)), true);", ""},
		{"sync/rwmutex.go", `func \(rw \*RWMutex\) RLock\(\) \{`, "atomic.Touch(uintptr(unsafe.Pointer(rw)), true);", ""},
	} {
		original, patched := filepath.Join(root, "src", patch.file), filepath.Join(dir, filepath.Base(patch.file))
		text, place := must(os.ReadFile(original)), regexp.MustCompile(patch.after)
		if !place.Match(text) {
			t.Fatalf("%s has nothing like %s", original, patch.after)
		}
		_ = os.WriteFile(patched, append(place.ReplaceAll(text, []byte("${0}"+patch.insert)), patch.more...), 0o600) // or the build fails
		overlay[original] = patched
	}
	program, list := filepath.Join(dir, "sotto"), filepath.Join(dir, "overlay.json")
	_ = os.WriteFile(list, must(json.Marshal(map[string]any{"Replace": overlay})), 0o600)
	build := exec.Command("go", "build", "-C", *checkout, "-trimpath", "-overlay", list, "-o", program, "./cmd/sotto")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return program
}

// A line is one cache line, and what was done to it.
type line struct {
	Writes int
	Locks  int // the times that its busiest lock was taken, for reading too
	Where  string
}

// lines returns those that were written often since the last call, the busiest first.
func (s *server) lines() (busy []line) {
	fmt.Fprintln(s.stdin)
	if err := json.Unmarshal(must(bufio.NewReader(s.stdout).ReadBytes('\n')), &busy); err != nil {
		s.Fatal(err)
	}
	return slices.SortedFunc(slices.Values(busy), func(a, b line) int { return b.Writes - a.Writes })
}

// A lock or a line counts as shared by all if it is used for every second query. One that is spread over sixteen
// threads stays below that.
func TestNoLockIsTakenByEveryQuery(t *testing.T) {
	if *checkout == "" {
		t.Skip("it builds the standard library anew, so it runs only with -locks")
	}
	const zones, each = 10 * providers, 20
	t.Setenv("GOGC", "off") // or one request's lock would have the address of an earlier one's
	program, world := buildCounting(t), dnstest.Start(t, hierarchy(zones, each))
	names := hosts("clear.", zones, each)
	for _, w := range []struct {
		name, network string
		warm          int // times that the questions are asked beforehand
		questions     []question
	}{
		{"hot", "udp", 2, names},
		{"second-ask", "udp", 1, names},
		{"tcp", "tcp", 2, names},
		{"cold", "udp", 0, names},
		{"cold-tcp", "tcp", 0, names},
		{"nxdomain-signed", "udp", 0, missing(0, len(names))},
		{"nxdomain-unsigned", "udp", 0, missing(1, len(names))},
		{"sealed", "udp", 0, hosts("sealed.", zones, each)},
	} {
		t.Run(w.name, func(t *testing.T) {
			defer world.Forget()
			s := serve(t, program, world)
			for range w.warm {
				s.askAll("udp", w.questions, 1)
			}
			s.lines()
			s.askAll(w.network, w.questions, 1)
			var all struct{ locks, taken, lines, writes int }
			queries := float64(len(w.questions))
			for _, l := range s.lines() {
				if 2*l.Writes >= len(w.questions) {
					all.lines, all.writes = all.lines+1, all.writes+l.Writes
					t.Logf("%5.2f writes and %5.2f locks a query: %s", float64(l.Writes)/queries, float64(l.Locks)/queries, l.Where)
				}
				if 2*l.Locks >= len(w.questions) {
					all.locks, all.taken = all.locks+1, all.taken+l.Locks
					t.Fail()
				}
			}
			t.Logf("shared by all: %d locks, taken %.1f times a query; %d cache lines, written %.1f times",
				all.locks, float64(all.taken)/queries, all.lines, float64(all.writes)/queries)
		})
	}
}
