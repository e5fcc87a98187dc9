//go:build interop && linux

package interop

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	releaseCommit, releaseVersion = "a0b252a", "0.1.0"

	storedNames = 50 // in each file
)

// TestUpgrade has the release write what it stores, and the current build take over.
func TestUpgrade(t *testing.T) {
	release := buildRelease(newBench(t))
	t.Run("state folder", func(t *testing.T) { upgradeStateFolder(newUpgradeBench(t, release)) })
	t.Run("written zones", func(t *testing.T) { upgradeWrittenZones(newUpgradeBench(t, release)) })
	t.Run("NSK keys", func(t *testing.T) { upgradeNSKKeys(newUpgradeBench(t, release)) })
	t.Run("DNSSEC keys", func(t *testing.T) { upgradeDNSSECKeys(newUpgradeBench(t, release)) })
	t.Run("shared cache", func(t *testing.T) { upgradeSharedCache(newFleetBench(newBench(t), 2*storedNames), release) })
}

func buildRelease(b bench) (program string) {
	project, err := filepath.Abs("../..")
	b.check(err)
	b.check(os.Symlink(project, filepath.Join(b.dir, "project"))) // a command line cannot hold a path with spaces
	if out, err := b.try("git -C project archive --prefix release/ -o " + filepath.Join(b.dir, "release.tar") + " " + releaseCommit); err != nil {
		b.Fatalf("this test needs a clone whose history has %s: %v\n%s", releaseCommit, err, out)
	}
	b.run("tar -xf release.tar")
	b.run("go build -C release -trimpath -buildvcs=false -o sotto ./cmd/sotto")
	program = filepath.Join(b.dir, "release", "sotto")
	if old, now := b.run(program+" version"), b.run("sotto version"); old != "sotto "+releaseVersion || now == old {
		b.Fatalf("the release is %q, and the current build %q", old, now)
	}
	return program
}

// An upgradeBench runs the release as sotto until it is told to upgrade.
type upgradeBench struct {
	*faultBench
	current string
}

func newUpgradeBench(t *testing.T, release string) upgradeBench {
	b := upgradeBench{faultBench: newFaultBench(t, 3600)}
	b.current, b.sotto = b.sotto, release
	for file, owner := range map[string]string{"root.zone": "shop$", "example.zone": "host$", "own.zone": "host$"} {
		b.extend(file, fmt.Sprintf("$GENERATE 1-%d %s A 192.0.2.1\n", storedNames, owner))
	}
	b.extend("rpz.zone", fmt.Sprintf("$GENERATE 1-%d banned$.example CNAME .\n", storedNames))
	return b
}

// extend adds records to a zone file, and lets all of them outlast the test in a cache.
func (b upgradeBench) extend(file, records string) {
	b.write(file, strings.Replace(b.read(file), "$TTL 60", "$TTL 3600", 1)+records)
}

// publish signs the root with these keys, and starts the source again with its files as they are.
func (b upgradeBench) publish(keys ...string) {
	b.run("sotto sign --origin . --zonemd -o root.signed root.zone --key " + strings.Join(keys, " --key "))
	b.source.stop()
	b.source = b.launch("auth", "-c", "source.yaml")
}

// upgrade also stops the source, so that nothing can be fetched again.
func (b upgradeBench) upgrade() {
	b.source.stop()
	b.sotto = b.current
}

func (b upgradeBench) wantEach(host, pattern, want string) {
	b.Helper()
	for i := range storedNames {
		if name := fmt.Sprintf(pattern, i+1); b.ask(host, name) != want {
			b.Fatalf("%s: got %s, want %s", name, b.ask(host, name), want)
		}
	}
}

func upgradeStateFolder(b upgradeBench) {
	lists := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for i := range storedNames {
			fmt.Fprintf(w, "ads%d.example\n", i+1)
		}
	}))
	defer lists.Close()
	b.list = lists.URL
	b.publish(b.rootKey, b.run("sotto keygen dnssec --ksk .")) // only the state will know of the second key
	const ctl = "sotto ctl --socket ctl.sock --json "

	old := b.serve(withAll)
	for _, pattern := range []string{"root.zone", "blocklists/*.txt", "rpz/*.rules"} {
		b.await(pattern+" is saved", func() bool { return len(b.find("state/"+pattern)) > 0 })
	}
	b.until(ctl+"anchors", `"pending"`)
	b.run(ctl + "nta add broken.example")
	b.awaitAnswer(serveHost, "www.shop.", "192.0.2.80 AD")
	b.wantEach(serveHost, "host%d.example.", "192.0.2.1")
	anchors, negativeAnchors := b.run(ctl+"anchors"), b.run(ctl+"nta list")
	old.stop()

	lists.Close()
	b.upgrade()
	now := b.serve(withAll)
	b.wantEach(serveHost, "host%d.example.", "192.0.2.1")         // from the snapshot
	b.wantEach(serveHost, "shop%d.", "192.0.2.1 AD")              // from the copy of the root
	b.wantEach(serveHost, "ads%d.example.", "NXDOMAIN ede=15")    // from the saved list
	b.wantEach(serveHost, "banned%d.example.", "NXDOMAIN ede=15") // from the saved policy zone
	b.wantFields(ctl+"anchors", anchors)
	b.wantFields(ctl+"nta list", negativeAnchors)
	now.wantLog("damaged", 0)
}

// wantFields wants each line of earlier JSON in a command's output, which may have gained fields.
func (b upgradeBench) wantFields(command, earlier string) {
	b.Helper()
	var fields []string
	for line := range strings.Lines(earlier) {
		fields = append(fields, strings.Trim(line, " ,\n"))
	}
	b.shows(command, fields...)
}

func upgradeWrittenZones(b upgradeBench) {
	b.extend("own.zone", `secret TYPE61440 \# 3 c0ffee`+"\n")
	b.publish(b.rootKey)
	old := b.auth(asPrimary + asSecondary)
	b.mustUpdate(authHost, "own.", "before.own. A 192.0.2.2")
	b.await("the copy is saved", func() bool { return b.read("state/example.zone") != "" })
	old.stop()

	b.upgrade()
	b.auth(asPrimary + asSecondary)
	b.wantEach(authHost, "host%d.example.", "192.0.2.1")
	b.mustUpdate(authHost, "own.", "after.own. A 192.0.2.3")
	b.wantEach(authHost, "host%d.own.", "192.0.2.1")
	b.wantAnswer(authHost, "before.own.", "192.0.2.2")
	if !strings.Contains(strings.ToLower(b.read("state/own.zone")), "c0ffee") {
		b.Error("the covert record has been lost")
	}
	if len(b.find("state/own.zone.edited")) > 0 {
		b.Error("the file that the release wrote was taken for a person's edit")
	}
}

func upgradeNSKKeys(b upgradeBench) {
	schemes := []string{"x25519", "mlkem768-x25519", "rsaes-2048-oaep", "rsaes-4096-oaep"}
	for _, scheme := range schemes {
		record := b.run(fmt.Sprintf("sotto keygen nsk --scheme %s -o %[1]s.nsk own.", scheme))
		b.check(os.WriteFile(b.path(scheme+".pub"), []byte(record), 0o600))
	}

	b.upgrade()
	for _, scheme := range schemes {
		server := b.auth(asPrimary + "dnsenc: {key-files: " + scheme + ".nsk}")
		b.shows("sotto query -c /dev/null --nsk "+scheme+".pub @"+authHost+":OURS host1.own", "192.0.2.1", "sealed to pinned key")
		server.stop()
	}
}

func upgradeDNSSECKeys(b upgradeBench) {
	anchors := map[string]string{} // by key
	for _, algorithm := range []string{"rsasha256", "ecdsap256sha256", "ecdsap384sha384", "ed25519", "mldsa44-oid"} {
		key := b.run("sotto keygen dnssec --ksk . --algorithm " + algorithm)
		anchors[key] = b.run("sotto ds " + key)
	}

	b.upgrade()
	b.write("sotto.yaml", serveBasics)
	for key, anchor := range anchors {
		b.publish(key)
		b.write("root.ds", anchor)
		b.shows("sotto query -c sotto.yaml --json www.shop", "192.0.2.80", `"status": "secure"`)
	}
}

func upgradeSharedCache(f *fleetBench, release string) {
	f.write("fleet.key", authSecret+"\n")
	f.startStore(f.ours)
	current := f.sotto
	f.sotto = release
	old := f.join("old")
	old.load("n%d.example.", storedNames, secureAnswer, nil)
	// Keys count among the writes too, so only later writes show that all those answers are in.
	old.load("n%d.example.", 2*storedNames, secureAnswer, nil)
	old.awaitMetric(storeWritten, 2*storedNames)

	f.check(f.root.Kill())
	f.check(f.leaf.Kill())
	f.sotto = current
	f.join("new").load("n%d.example.", storedNames, secureAnswer, nil)
}
