package resolver_test

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sottodns/sotto/resolver"
)

const distantWorld = `-- zone example. --
www A 192.0.2.80
-- servers --
a.root.     192.0.2.1 2001:db8::1 .        delay=40ms
b.root.     192.0.2.2 2001:db8::2 .        delay=40ms
ns.example. 192.0.2.3             example. delay=40ms
`

func queriesIn(trace *resolver.Trace) int {
	return len(slices.DeleteFunc(trace.Steps(), func(step resolver.Step) bool { return step.Kind != "query" }))
}

func TestATraceListsEachExchangeOnce(t *testing.T) {
	inScene(t, distantWorld, resolver.Config{}, func(s *scene) {
		s.faults("* type=DNSKEY delay=100ms") // so that validation joins the fetch that is under way
		q := addressQuery("www.example.")
		_, err := s.r.Answer(context.Background(), q)
		s.must(err)
		s.pass(time.Second)
		if got, want := queriesIn(q.Trace), len(s.Exchanges()); got != want {
			s.t.Errorf("%d queries are listed, and %d were sent:%s", got, want, transcript(q.Trace))
		}
	})
}

func TestATraceTellsOfNoRouteOnceForEachFamily(t *testing.T) {
	inScene(t, distantWorld, resolver.Config{}, func(s *scene) {
		s.SetUnroutable(netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0"))
		q := addressQuery("www.example.")
		_, err := s.r.Answer(context.Background(), q)
		s.pass(time.Second)
		if got := queriesIn(q.Trace); err == nil || got != 2 {
			s.t.Errorf("got %v after %d queries, want a failure after 2:%s", err, got, transcript(q.Trace))
		}
	})
}
