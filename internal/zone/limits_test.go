package zone

import (
	"strings"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

// Each reader starts with room for four more records, as if earlier lines had taken the rest.
func TestGenerateIsBoundedAcrossLines(t *testing.T) {
	const size = len("\x02h1\x00") + 4
	for _, used := range []total{{generated: maxGenerated - 4}, {generatedBytes: int64(maxGeneratedBytes - 4*size)}} {
		added := 0
		r := Scanner{Origin: dnswire.Root, Covert: dnswire.Covert{}, Add: func(dnswire.RRset) error { added++; return nil }}.reader()
		*r.total = used
		err := r.read(zonetext.Entries(strings.Repeat("$GENERATE 1-3 h$ A 192.0.2.$\n", 2)))
		if added != 4 || err == nil || !strings.Contains(err.Error(), "line 2: $GENERATE makes more than 2000000 records or 256 MiB") {
			t.Errorf("after %+v: %d records, %v", used, added, err)
		}
	}
}
