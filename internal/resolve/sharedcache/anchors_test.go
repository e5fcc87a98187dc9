package sharedcache

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
)

func sampleAnchors(now time.Time) []AnchorChange {
	return []AnchorChange{
		{Zone: dnswire.MustName("bank.example"), At: now.UTC(), Until: now.UTC().Add(time.Hour), Reason: "ticket 4711"},
		{Zone: dnswire.Root, At: now.UTC()},
	}
}

func TestSampleOfAnchorsVersion1(t *testing.T) {
	text, err := os.ReadFile("testdata/anchors-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	r, fields := newRig(testSecret), strings.Fields(string(text))
	value, _ := hex.DecodeString(fields[1])
	if got := r.openAnchors(value); r.anchorsKey() != fields[0] || !slices.Equal(got, sampleAnchors(r.now)) {
		t.Errorf("%s holds %v", r.anchorsKey(), got)
	}
	if got := newRig("the secret of another fleet").openAnchors(value); got != nil {
		t.Errorf("another fleet takes %v", got)
	}
}

func TestTheLargestListOfAnchorsFits(t *testing.T) {
	r, label := newRig(testSecret), strings.Repeat(`\000`, 62)+"."
	worst := AnchorChange{Zone: dnswire.MustName(strings.Repeat(label, 4)), At: r.now, Until: r.now, Reason: strings.Repeat("<", 200)}
	if size := len(r.sealAnchors(slices.Repeat([]AnchorChange{worst}, MaxAnchorChanges))); size > maxAnchorsValue {
		t.Errorf("it takes %d bytes", size)
	}
}

// FuzzAnchors plants bytes in the store as they are, and then under the fleet's own seal.
func FuzzAnchors(f *testing.F) {
	f.Add([]byte(`[{"zone":"example.","at":"2027-01-15T08:00:00Z","until":"2027-01-15T09:00:00Z"},{},null]`))
	f.Add([]byte(`[{"zone":"a..b"}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(testSecret)
		if got := r.openAnchors(data); got != nil {
			t.Errorf("without a seal, took %v", got)
		}
		got := r.openAnchors(r.secret.seal(r.anchorsKey(), data))
		if slices.ContainsFunc(got, func(c AnchorChange) bool { return c.Zone == "" }) {
			t.Errorf("took a change with no zone: %v", got)
		}
	})
}
