package admin

import (
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/sottodns/sotto/internal/resolve/localroot"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/serve/server"
)

func TestTheReferenceListsEveryMetricWithItsType(t *testing.T) {
	one := map[string]uint64{"one": 1}
	everything := Counters{
		Server: server.Stats{
			Replies: make([]server.Replies, 1), Views: make([]server.ViewReplies, 1), Listeners: make([]server.ListenerReplies, 1), Types: one,
		},
		Families: []Exchanges{{Results: one}}, Forwarders: []Exchanges{{Results: one}},
		Lists: make([]List, 1), PolicyZones: make([]PolicyZone, 1),
		Shared: new(sharedcache.Stats), LocalRoot: new(localroot.Status),
	}
	metrics := visit(metricsHandler(func() Counters { return everything }), "GET /metrics", "").Body.String()
	page, err := os.ReadFile("../../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	names := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1]+" "+match[2])
		}
		return slices.Sorted(slices.Values(found))
	}
	served, documented := names(`# TYPE (sotto_\w+) (\w+)`, metrics), names("\\| `(sotto_\\w+)` \\| (\\w+)", string(page))
	if len(served) == 0 || !slices.Equal(served, documented) {
		t.Errorf("served:\n%q\ndocumented:\n%q", served, documented)
	}
}
