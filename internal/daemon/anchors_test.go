package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

func TestANegativeAnchorSaysWhenItsZoneIsMended(t *testing.T) {
	r := newRig(t).start("listen.admin=127.0.0.1:0", "dnssec.log-only=true")
	wantAfterRecheck := func(text string, mended int) {
		t.Helper()
		r.anchors.rechecker.recheck(t.Context())
		r.contains(fmt.Sprintf("%+v", ctl(r, admin.ListNegative, admin.None{}).Anchors[0].Recheck), text)
		r.contains(r.get("/metrics"), fmt.Sprintf("sotto_negative_anchors_mended %d\n", mended))
	}
	ctl(r, admin.AddNegative, admin.Exemption{Zone: dnswire.MustName("broken.example"), For: time.Hour})
	wantAfterRecheck("Mended:false Problem:zone broken.example.", 0)
	for _, options := range []string{"", "unsigned"} {
		r.must(r.world.SetZone(dnstest.Zone{Name: "broken.example.", Options: options, Text: "www A 192.0.2.66"}))
		wantAfterRecheck("Mended:true", 1)
	}
	if n := r.logs.FilterMessageSnippet("is mended").Len(); n != 1 {
		t.Errorf("the log says so %d times", n)
	}
	r.must(r.world.SetFaults("ns.broken.example. rcode=REFUSED"))
	wantAfterRecheck("Mended:false", 0)
}

func TestASoundSOADoesNotMendTheNameThatFailed(t *testing.T) {
	r := newRig(t).start(keepState)
	r.must(r.world.SetFaults("ns.shop.example. name=www.shop.example. corrupt=A"))
	r.want("www.shop.example.", "SERVFAIL")
	for range 2 { // the second process extends the anchor, and has seen no failure
		ctl(r, admin.AddNegative, admin.Exemption{Zone: dnswire.MustName("shop.example"), For: time.Hour})
		r.anchors.rechecker.recheck(t.Context())
		r.contains(ctl(r, admin.ListNegative, admin.None{}).Anchors[0].Problem, "www.shop.example. A does not verify")
		r.want("www.shop.example.", "192.0.2.80")
		r.Close()
		r.start(keepState)
	}
}

func TestAReasonOutlastsARestart(t *testing.T) {
	r := newRig(t).start("state-dir=$DIR")
	e := admin.Exemption{Zone: dnswire.Root, For: time.Hour}
	for _, e.Reason = range []string{"two\nlines", strings.Repeat("x", maxReason+1)} {
		_, err := try(r, admin.AddNegative, e)
		r.contains(err, "plain text")
	}
	e.Reason = "ticket 4711"
	_, err := try(r, admin.AddNegativeFleet, e)
	r.contains(err, "Confirmed")
	ctl(r, admin.AddNegative, e) // as a program of the last release may ask
	r.Close()
	r.contains(ctl(r.beside().start("state-dir=$DIR"), admin.ListNegative, admin.None{}).Anchors[0].Reason, e.Reason)
}

var ledgerTime = time.Unix(1_800_000_000, 0).UTC()

func TestSampleOfLedgerVersion1(t *testing.T) {
	const sample = "testdata/negative-anchors-v1.json"
	l, copied := newAnchorLedger(func() time.Time { return ledgerTime }), filepath.Join(t.TempDir(), ledgerName)
	l.load(statefile.New(sample, ledgerFormat, nil))
	if err := l.save(statefile.New(copied, ledgerFormat, nil)); err != nil {
		t.Fatal(err)
	}
	want, _ := os.ReadFile(sample)
	if got, _ := os.ReadFile(copied); string(got) != string(want) {
		t.Errorf("it is saved as\n%s", got)
	}
}

func TestLedgersAgreeWhateverTheOrderAndTheReplays(t *testing.T) {
	change := rapid.Custom(func(t *rapid.T) sharedcache.AnchorChange {
		return sharedcache.AnchorChange{
			Zone:  dnswire.MustName(rapid.SampledFrom([]string{".", "a", "b"}).Draw(t, "zone")),
			At:    ledgerTime.Add(time.Duration(rapid.IntRange(-9, 1).Draw(t, "days")) * 24 * time.Hour),
			Until: rapid.SampledFrom([]time.Time{{}, ledgerTime, ledgerTime.Add(time.Hour)}).Draw(t, "until"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		now := func() time.Time { return ledgerTime }
		changes, a, b := rapid.SliceOf(change).Draw(t, "changes"), newAnchorLedger(now), newAnchorLedger(now)
		_, want := a.merge("fleet", changes)
		for _, c := range rapid.Permutation(changes).Draw(t, "order") {
			b.merge("fleet", []sharedcache.AnchorChange{c})
		}
		if news, got := b.merge("fleet", changes); len(news) > 0 || !slices.Equal(got, want) {
			t.Fatalf("a replay gives the news %v, and %v in place of %v", news, got, want)
		}
		b.record("fleet", sharedcache.AnchorChange{Zone: dnswire.Root})
		b.merge("fleet", changes)
		if b.inForceFor("fleet", dnswire.Root) {
			t.Fatal("a removal has lost to an earlier change")
		}
	})
}

func TestAFleetsChangesAreBounded(t *testing.T) {
	l := newAnchorLedger(func() time.Time { return ledgerTime })
	var changes []sharedcache.AnchorChange
	for i := range sharedcache.MaxAnchorChanges + 1 {
		changes = append(changes, sharedcache.AnchorChange{Zone: dnswire.MustName(fmt.Sprint("n", i)), At: ledgerTime.Add(time.Duration(i))})
	}
	news, known := l.merge("fleet", changes)
	if len(known) != sharedcache.MaxAnchorChanges || slices.Contains(news, changes[0].Zone) {
		t.Errorf("%d are known, or the oldest is among them", len(known))
	}
	if l.hasRoom("fleet", changes[0].Zone) || !l.hasRoom("fleet", changes[1].Zone) {
		t.Error("there should be room only for the zones that are known")
	}
}
