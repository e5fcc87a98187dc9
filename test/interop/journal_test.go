//go:build interop && linux

package interop

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// largeZone is too large to be written at each update.
const largeZone = "$GENERATE 1-3000 host$ TXT 0123456789012345678901234567890123456789\n"

func TestAKillLosesNothingFromTheJournal(t *testing.T) {
	b := newFaultBench(t, 3600)
	b.write("state/own.zone", b.read("own.zone")+largeZone)
	random := rand.New(rand.NewPCG(*killSeed, 0))
	var acknowledged []string
	r, inFold := b.auth(asPrimary), 0
	for round := 0; round < 4**kills || inFold < *kills; round++ {
		if round > 30**kills {
			t.Fatalf("only %d kills landed inside a fold", inFold)
		}
		// An append only modifies. A fold, which a reload sets off, also creates and renames.
		event := []uint32{unix.IN_MODIFY, unix.IN_MODIFY, unix.IN_CREATE, unix.IN_MOVED_TO}[round%4]
		disarm := b.killAt(r, b.path("state"), event, random.IntN(4))
		for i := 0; !r.over(); i++ {
			if name := fmt.Sprintf("r%d-n%d.own.", round, i); b.update(authHost, "own.", name+" A 192.0.2.1") == "NOERROR" {
				acknowledged = append(acknowledged, name)
			}
			if i%3 == 2 {
				r.reload()
			}
		}
		disarm()
		inFold += len(b.find("state/.own.zone.draft"))
		r = b.auth(asPrimary)
		r.wantLog("edited", 0)
		for _, name := range acknowledged {
			b.wantAnswer(authHost, name, "192.0.2.1")
		}
	}
	r.stop()
	for _, name := range acknowledged {
		if !strings.Contains(b.read("state/own.zone"), "\n"+name) {
			t.Errorf("after a clean stop, the zone file lacks %s", name)
		}
	}
	t.Logf("%d updates acknowledged; %d kills inside a fold", len(acknowledged), inFold)
}

func TestAFullDiskLosesNothingFromTheJournal(t *testing.T) {
	b := newFaultBench(t, 3600)
	b.mountSmallState()
	b.write("state/own.zone", b.read("own.zone")+largeZone)
	r := b.auth(asPrimary)
	b.mustUpdate(authHost, "own.", "n0.own. A 192.0.2.1")
	b.fillDisk(true)
	taken := 1 // the journal's last block has room for a few
	for ; b.update(authHost, "own.", fmt.Sprintf("n%d.own. A 192.0.2.1", taken)) == "NOERROR"; taken++ {
		if taken > 1000 {
			t.Fatal("the disk is never full")
		}
	}
	r.awaitLog("no space left on device: make room")
	r.stop()
	r.wantLog("keep its journal", 1)

	r = b.auth(asPrimary)
	r.wantLog("incomplete", 0)
	for i := range taken {
		b.wantAnswer(authHost, fmt.Sprintf("n%d.own.", i), "192.0.2.1")
	}
	b.wantAnswer(authHost, fmt.Sprintf("n%d.own.", taken), "NXDOMAIN")
	b.fillDisk(false)
	b.mustUpdate(authHost, "own.", "last.own. A 192.0.2.1")
}

func TestAStopDoesNotWaitForQueuedUpdates(t *testing.T) {
	b := newFaultBench(t, 3600)
	// The digest makes each update slow.
	b.write("state/own.zone", b.read("own.zone")+"$GENERATE 1-60000 host$ TXT $\n@ ZONEMD 1 1 1 "+strings.Repeat("00", 48)+"\n")
	r := b.auth(asPrimary)
	var clients sync.WaitGroup
	var turnedAway atomic.Int64
	outcomes := make([]string, 200)
	for i := range outcomes {
		clients.Go(func() {
			outcomes[i] = b.update(authHost, "own.", fmt.Sprintf("n%d.own. A 192.0.2.1", i))
			if outcomes[i] == "SERVFAIL" {
				turnedAway.Add(1)
			}
		})
	}
	r.awaitLog(`"serial": 4`)
	r.stop()
	clients.Wait()
	if turnedAway.Load() == 0 {
		t.Error("the whole queue was served")
	}
	b.auth(asPrimary)
	for i, outcome := range outcomes {
		if want, known := map[string]string{"NOERROR": "192.0.2.1", "SERVFAIL": "NXDOMAIN"}[outcome]; known {
			b.wantAnswer(authHost, fmt.Sprintf("n%d.own.", i), want)
		}
	}
}
