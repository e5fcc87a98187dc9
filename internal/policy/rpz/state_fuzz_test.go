package rpz

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/sottodns/sotto/dnswire"
)

// FuzzSavedCopy gives each input a right checksum, so that it reaches the decoder. What is restored
// must act the same after it is saved again.
func FuzzSavedCopy(f *testing.F) {
	write := func(t testing.TB, rs *rules) []byte {
		var saved bytes.Buffer
		if err := rs.write(&saved); err != nil {
			t.Fatal(err)
		}
		return saved.Bytes()
	}
	rs, err := parse(sample + "48.zz.1.db8.2001.rpz-ip CNAME *.\nns.example.rpz-nsdname CNAME rpz-passthru.\n")
	if err != nil {
		f.Fatal(err)
	}
	seed := write(f, rs)
	f.Add(seed[:len(seed)-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		rs, err := restore(slices.Concat(body, sum[:]), origin, dnswire.Covert{})
		if err != nil {
			return
		}
		again, err := restore(write(t, rs), origin, dnswire.Covert{})
		if err != nil || again.count != rs.count || again.skipped != rs.skipped {
			t.Fatalf("%+v came back as %+v, %v", rs, again, err)
		}
		for record := range rs.table.all() {
			owner, _, _ := dnswire.CutName(record)
			if got, want := again.actionFor(owner.String()), rs.actionFor(owner.String()); got != want {
				t.Errorf("%s: the action %v became %v", owner, want, got)
			}
		}
	})
}
