package trustanchors

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/validator"
)

func TestStateOfVersion1Opens(t *testing.T) {
	anchors := writeFile(t, filepath.Join(t.TempDir(), "root.key"), anchorText(".", "A"))
	s := must(Load(Config{Files: []string{anchors}, StateFile: "testdata/state-v1.json", Now: func() time.Time { return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) }}))
	if got, want := states(s), "A:revoked B:valid C:pending"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := fmt.Sprint(s.NegativeAnchors()), "[{broken.example. 2030-01-02 00:00:00 +0000 UTC}]"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDamagedStateIsSetAside(t *testing.T) {
	good := string(must(os.ReadFile("testdata/state-v1.json")))
	for name, text := range map[string]string{
		"empty":        "",
		"zeros":        strings.Repeat("\x00", len(good)),
		"cut short":    good[:len(good)/2],
		"one digit":    strings.Replace(good, " 15 2 ", " 13 2 ", 1),
		"another name": strings.Replace(good, "broken.example", "token.example", 1),
		"no key":       `{"version": 1, "zones": [{"zone": ".", "keys": [{"state": "valid"}]}]}`,
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "A", func(w *world) {
				w.config.StateFile = writeFile(t, filepath.Join(t.TempDir(), "anchors.json"), text)
				must(Load(w.config))
				if _, err := os.Stat(w.config.StateFile); err != nil {
					t.Errorf("Load alone moved the file: %v", err)
				}
				w.start()
				w.want("A:valid")
				w.wantLog("sets it aside")
				if kept := must(os.ReadFile(w.config.StateFile + ".damaged")); string(kept) != text {
					t.Errorf("kept %q", kept)
				}
				must(decodeState(must(os.ReadFile(w.config.StateFile))))
			})
		})
	}
}

// FuzzState gives each input a right checksum, so that it is judged by its content.
func FuzzState(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/state-v1.json")))
	f.Fuzz(func(t *testing.T, text []byte) {
		var state savedState
		if json.Unmarshal(text, &state) != nil || slices.ContainsFunc(state.Zones, trustPoint.incomplete) {
			if _, err := decodeState(text); err == nil {
				t.Error("accepted a file with parts missing")
			}
			return
		}
		summed, err := encodeState(state)
		if err != nil {
			return
		}
		again, err := decodeState(summed)
		if err != nil || !bytes.Equal(must(encodeState(again)), summed) {
			t.Errorf("%s reads back as %+v, %v", summed, again, err)
		}
	})
}

// endless is a zone whose state changes at every look: key 0 stays, and each day another is pending.
func endless(n int) string { return fmt.Sprintf("K0 K%d / K0", n) }

// TestKillLosesNothing kills a child that saves state as fast as it can. What the child reported
// must be there afterwards, or else its next step.
func TestKillLosesNothing(t *testing.T) {
	const variable = "TRUSTANCHORS_TEST_CHILD"
	configIn := func(dir string) Config {
		return Config{Files: []string{filepath.Join(dir, "root.key")}, StateFile: filepath.Join(dir, "anchors.json")}
	}
	if dir := os.Getenv(variable); dir != "" {
		saveUntilKilled(configIn(dir))
		return
	}
	killed := -1
	if runtime.GOOS == "windows" {
		killed = 1
	}
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	writeFile(t, filepath.Join(dir, "root.key"), anchorText(".", "K0"))
	for range 25 {
		child := exec.Command(os.Args[0], "-test.run=^TestKillLosesNothing$")
		child.Env = append(os.Environ(), variable+"="+dir)
		lines := bufio.NewScanner(must(child.StdoutPipe()))
		if err := child.Start(); err != nil {
			t.Fatal(err)
		}
		reported := 0
		for lines.Scan() {
			reported++
			if reported == 1 {
				time.AfterFunc(time.Duration(random.IntN(5000))*time.Microsecond, func() { _ = child.Process.Kill() })
			}
		}
		if err := child.Wait(); err == nil || child.ProcessState.ExitCode() != killed {
			t.Fatalf("the child was not killed: %v", err)
		}
		s := must(Load(configIn(dir)))
		anchors := s.Anchors()
		i := slices.IndexFunc(anchors, func(a Anchor) bool { return a.State == Pending })
		if len(anchors) != 2 || i < 0 {
			t.Fatalf("after %d steps: %+v", reported, anchors)
		}
		if saved := int(anchors[i].Since.Sub(epoch) / day); saved != reported && saved != reported+1 {
			t.Fatalf("the child reported step %d, and saved step %d", reported, saved)
		}
	}
	if err := must(Load(configIn(dir))).save(); err != nil {
		t.Fatal(err)
	}
	if entries := must(os.ReadDir(dir)); len(entries) != 2 {
		t.Errorf("left behind: %v", entries)
	}
}

func saveUntilKilled(config Config) {
	n := 0
	config.Now = func() time.Time { return epoch.Add(time.Duration(n) * day) }
	t := &tracker{store: must(Load(config)), timers: map[dnswire.Name]timer{}, hooks: Hooks{
		Signs: must(validator.New(validator.Config{})).Signs,
		Fetch: func(context.Context, dnswire.Name) (dnswire.RRset, error) {
			return keySet(endless(os.Getpid()*1_000_000+n), config.Now()), nil
		},
	}}
	for n = 1; n < 50_000; n++ {
		t.refresh(context.Background(), t.store.trackedPoints()[0])
		fmt.Println(n)
	}
}
