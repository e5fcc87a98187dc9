package zone_test

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

func TestEveryType(t *testing.T) {
	for line := range strings.Lines(string(must(os.ReadFile("testdata/types.txt")))) {
		if line[0] == ';' {
			continue
		}
		text, want, _ := strings.Cut(line, " =>")
		want = strings.TrimPrefix(strings.TrimSpace(want), "lenient ")
		sets, err := zone.Records("$ORIGIN Example.\na "+text, dnswire.Root)
		if cause, refused := strings.CutPrefix(want, "refused "); refused {
			if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), `\# LENGTH HEX`) {
				t.Errorf("%s: got %v, want %q and the generic form", text, err, cause)
			}
			continue
		}
		if err != nil || hex.EncodeToString(sets[0].Data[0]) != want {
			t.Errorf("%s: got %v, %v; want %s", text, sets, err, want)
			continue
		}
		written := zone.Format(sets[0])
		if again, err := zone.Records(written, dnswire.Root); err != nil || hex.EncodeToString(again[0].Data[0]) != want {
			t.Errorf("%s: it is written as %s, which reads as %v, %v", text, written, again, err)
		}
	}
}
