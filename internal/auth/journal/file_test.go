package journal

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

var origin = dnswire.MustName("example.")

// sampleZone gives the versions in the sample, 1 to 4. Its zone file was last written at the second.
func sampleZone(t testing.TB, serial int) *zone.Zone {
	text := fmt.Sprintf("@ 60 SOA ns admin %d 1 1 1 1\nwww A 192.0.2.%[1]d\nnote%[1]d TYPE61440 \\# 1 00\n", serial)
	z, err := zone.Parse(text, origin, dnswire.Covert{})
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func sample(t testing.TB) []byte {
	text, err := os.ReadFile("testdata/v1.journal")
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func read(t testing.TB, folder string, text []byte) (History, int, error) {
	f := File{Path: filepath.Join(folder, "journal"), Origin: origin}
	if err := os.WriteFile(f.Path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return f.Read()
}

func TestTheSampleOpens(t *testing.T) {
	h, torn, err := read(t, t.TempDir(), sample(t))
	if pending, _ := h.Pending(); err != nil || torn != 0 || pending != 2 {
		t.Fatalf("%d pending, %d torn, %v", pending, torn, err)
	}
	// A kill may come after the zone file is written and before the journal knows.
	for inFile := 2; inFile <= 4; inFile++ {
		z, rest, err := h.Restore(sampleZone(t, inFile))
		if pending, _ := rest.Pending(); err != nil || z == nil || z.Fingerprint() != sampleZone(t, 4).Fingerprint() || pending != 4-inFile {
			t.Errorf("from version %d: %d pending, %v", inFile, pending, err)
		}
	}
}

func TestACutLosesOnlyWhatFollowsIt(t *testing.T) {
	text, folder, had := sample(t), t.TempDir(), 0
	for end := len((&File{Origin: origin}).firstLine()); end <= len(text); end++ {
		for _, zeros := range []int{0, 100} { // as after a power cut, when the size has reached the disk and the data has not
			h, _, err := read(t, folder, append(text[:end:end], make([]byte, zeros)...))
			if err != nil || len(h.entries) < had {
				t.Fatalf("cut at %d: %d entries after %d, %v", end, len(h.entries), had, err)
			}
			if zeros == 0 {
				had = len(h.entries)
			}
		}
	}
}

func TestNoDamageGoesUnnoticed(t *testing.T) {
	folder := t.TempDir()
	whole, _, _ := read(t, folder, sample(t))
	for i := range sample(t) {
		text := sample(t)
		text[i] ^= 0x10
		inLast := i >= len(text)-whole.entries[2].size()
		if _, torn, err := read(t, folder, text); inLast != (torn > 0) || inLast != (err == nil) {
			t.Errorf("byte %d: %d torn, %v", i, torn, err)
		}
	}
}

// FuzzEntry gives each entry sound checksums, or the fuzzer would never get past them.
func FuzzEntry(f *testing.F) {
	h, _, _ := read(f, f.TempDir(), sample(f))
	f.Add(appendFrames(nil, History{}, History{}.With(h.entries[0]))[frameHeader:])
	z, edited := sampleZone(f, 1), sampleZone(f, 9)
	f.Fuzz(func(_ *testing.T, body []byte) {
		h, _ := readFrames(appendFrame(nil, body))
		if next, _, _ := h.Restore(z); next != nil {
			h.Since(1, next, true, 1<<20)
		}
		if !h.Empty() {
			_, _, _ = h.Merge(edited, 0)
			h.Undone(edited)
		}
	})
}
