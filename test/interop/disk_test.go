//go:build interop && linux

package interop

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// mountSmallState makes the state folder a disk of its own, which only this goroutine and the
// programs that it starts can see.
func (b *faultBench) mountSmallState() {
	runtime.LockOSThread() // for good, so that the thread and its mounts end with the test
	b.check(unix.Unshare(unix.CLONE_NEWNS))
	b.check(unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	b.check(unix.Mount("tmpfs", b.path("state"), "tmpfs", 0, "size=1m"))
	b.Cleanup(func() { b.check(unix.Unmount(b.path("state"), 0)) })
}

func (b *faultBench) fillDisk(full bool) {
	if !full {
		b.check(os.Remove(b.path("state/filler")))
		return
	}
	filler, err := os.Create(b.path("state/filler"))
	b.check(err)
	defer filler.Close()
	b.await("the disk stays full", func() bool {
		idle := len(b.drafts()) == 0 // or else a write may yet free its old file
		n, _ := filler.Write(make([]byte, 1<<20))
		return idle && n == 0 && len(b.drafts()) == 0
	})
}

func (b *faultBench) protectDisk(readOnly bool) {
	flags := uintptr(unix.MS_REMOUNT)
	if readOnly {
		flags |= unix.MS_RDONLY
	}
	b.await("no file is open for writing", func() bool { return unix.Mount("", b.path("state"), "", flags, "") == nil })
}

func (b *faultBench) wantState(want map[string]string) {
	b.Helper()
	var got map[string]string
	// A draft comes and goes with each attempt.
	if !eventually(func() bool { got = b.state(); return len(got) <= len(want) }) || !maps.Equal(got, want) {
		b.Errorf("the state folder has changed, and holds %s", append(b.find("state/*"), b.drafts()...))
	}
}

func TestADiskThatTakesNoWrites(t *testing.T) {
	for name, tc := range map[string]struct {
		fault     func(*faultBench, bool)
		fromStart bool
		says      string
	}{
		"full":                     {(*faultBench).fillDisk, false, "no space left on device: make room"},
		"read-only from the start": {(*faultBench).protectDisk, true, "read-only file system: its folder must be writable"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newFaultBench(t, 1)
			b.mountSmallState()
			b.fillState()
			b.write("state/signed", "an older signed zone")
			if tc.fromStart {
				tc.fault(b, true)
			}
			serve, auth := b.serve(withAll), b.auth(asPrimary+asSecondary)
			if !tc.fromStart {
				tc.fault(b, true)
			}
			before := b.state()

			b.signRoot(2)
			b.source.reload()
			b.mustUpdate(sourceHost, "example.", "new.example. A 192.0.2.2")
			b.mustUpdate(sourceHost, "rpz.", "www.example.rpz. CNAME .")
			b.awaitAnswer(authHost, "new.example.", "192.0.2.2")
			b.awaitAnswer(serveHost, "www.example.", "NXDOMAIN")
			b.wantAnswer(serveHost, "ads.example.", "NXDOMAIN ede=15")
			b.wantAnswer(serveHost, "www.shop.", "192.0.2.80 AD")
			for range 3 {
				if got := b.update(authHost, "own.", "new.own. A 192.0.2.3"); got != "SERVFAIL" {
					t.Errorf("an update that cannot be saved gets %s", got)
				}
				b.fails("sotto ctl --socket ctl.sock nta add shop", "in force, but a restart would undo it", tc.says)
			}
			b.wantAnswer(authHost, "new.own.", "NXDOMAIN")
			if got := b.ask(serveHost, "www.shop."); got != "192.0.2.80" {
				t.Errorf("under the negative anchor: %s", got)
			}
			b.fails("sotto keygen nsk -o state/key example", "cannot write state/key: "+tc.says)
			b.fails("sotto keygen dnssec -d state example", tc.says)
			b.fails("sotto sign --origin . -o state/signed root.zone --key "+b.rootKey, "cannot write state/signed: "+tc.says)
			kinds := []string{"a blocklist", "a policy zone", "the root zone", "the state of trust anchors", "the changes to negative anchors"}
			for _, kind := range kinds {
				serve.awaitLog("cannot save " + kind)
			}
			again := b.downloads.Load() + 2
			b.await("the list has failed to be saved again", func() bool { return b.downloads.Load() >= again })
			b.wantState(before)

			tc.fault(b, false)
			b.run("sotto ctl --socket ctl.sock nta add other")
			b.mustUpdate(authHost, "own.", "new.own. A 192.0.2.3")
			for _, kind := range kinds {
				serve.awaitLog("can save " + kind + " again")
			}
			b.await("the secondary saves its copy", func() bool { return strings.Contains(b.read("state/example.zone"), "new.example.") })
			serve.wantLog(tc.says, len(kinds))
			auth.wantLog(tc.says, 2)

			tc.fault(b, true)
			serve.stop()
			serve.wantLog("cannot save the cache", 1)
			if b.read("state/cache.snapshot") != before["state/cache.snapshot"] {
				t.Error("the old snapshot is gone")
			}
			b.serve(withAll)
			b.shows("sotto ctl --socket ctl.sock nta list", "shop.", "other.")
		})
	}
}

// fails wants a command to fail, with each text in its output.
func (b *faultBench) fails(line string, texts ...string) {
	b.Helper()
	out, err := b.try(line)
	for _, text := range texts {
		if err == nil || !strings.Contains(out, text) {
			b.Errorf("%s: %v, and want %q in:\n%s", line, err, text, out)
		}
	}
}

func TestStateThatCannotBeReadIsKept(t *testing.T) {
	version := regexp.MustCompile(`("version":|sotto cache snapshot|sotto blocklist|sotto policy zone|sotto auth, format) 1`)
	for name, tc := range map[string]struct {
		spoil         func(text string) string
		files         int // of the resolver's
		says, primary string
		keptAs        string
	}{
		"cut short at a line's end": {
			func(text string) string { return text[:strings.LastIndexByte(text[:len(text)*9/10], '\n')+1] },
			5, "damaged or unreadable", "was cut short", ".damaged",
		},
		"from a later release": {
			func(text string) string { return version.ReplaceAllString(text, "$1 2") },
			4, "from a later release", "from a later release", "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newFaultBench(t, 3600)
			b.fillState()
			b.check(os.Remove(b.path("state/own.zone.orig")))
			b.check(os.Remove(b.path("state/own.zone.journal")))
			spoilt := map[string]string{}
			for name, text := range b.state() {
				if bad := tc.spoil(text); bad != text {
					spoilt[name] = bad
					b.check(os.WriteFile(b.path(name), []byte(bad), 0o600))
				}
			}
			before := b.state()
			b.run("sotto check -c sotto.yaml")
			b.fails("sotto auth -c auth.yaml", "own.zone", tc.primary) // nothing else has its records
			b.wantState(before)
			delete(spoilt, "state/own.zone")

			serve, auth := b.serve(withAll), b.auth(asSecondary)
			b.awaitAnswer(serveHost, "www.shop.", "192.0.2.80 AD")
			b.awaitAnswer(serveHost, "ads.example.", "NXDOMAIN ede=15")
			b.awaitAnswer(authHost, "www.example.", "192.0.2.1")
			serve.awaitLog("the local copy of the root is in use")
			serve.stop()
			auth.stop()
			serve.wantLog(tc.says, tc.files)
			auth.wantLog(tc.says, 1)
			for name, text := range spoilt {
				if b.read(name+tc.keptAs) != text || b.read(name) == "" {
					t.Errorf("%s was not kept as %s, or not made again", name, filepath.Base(name)+tc.keptAs)
				}
			}
		})
	}
}

func TestAFullDiskCostsOnlyTheHistory(t *testing.T) {
	b := newFaultBench(t, 3600)
	b.mountSmallState()
	for _, fullAtStart := range []bool{true, false} {
		if fullAtStart {
			b.fillDisk(true)
		}
		serve := b.serve("history: {keep: 1d}\n")
		if !fullAtStart {
			b.until("sotto ctl -c sotto.yaml history", "after.example.")
			b.fillDisk(true)
		}
		b.await("the fault shows", func() bool {
			for range 50 {
				b.wantAnswer(serveHost, "www.shop.", "192.0.2.80 AD")
			}
			return strings.Contains(b.run("sotto ctl -c sotto.yaml status"), "The history cannot be saved")
		})
		b.wantAnswer(serveHost, "www.example.", "192.0.2.1")
		b.shows("sotto ctl -c sotto.yaml deny late.example", "a restart would undo it")
		b.fillDisk(false)
		b.ask(serveHost, "after.example.")
		b.until("sotto ctl -c sotto.yaml history", "after.example.")
		serve.awaitLog("can save the history again")
		serve.awaitLog("can save the rules")
		serve.wantLog("cannot save the history", 1)
		serve.wantLog("damaged", 0)
		serve.stop()
	}
}
