package resolver_test

import (
	"context"
	"fmt"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

const wildcardWorld = `
-- zone example. --
* A 192.0.2.80
`

// A prompt reply ends its flight on the goroutine that asked, and a slow one on the flight's own.
func TestAFlightThatPanicsGivesUpItsPlaces(t *testing.T) {
	for _, delay := range []string{"10ms", "200ms"} {
		cfg := resolver.Config{Log: zap.NewNop(), Limits: resolver.Limits{PerZone: 1, PerServer: 1}}
		cfg.Observe = func(x resolver.Exchange) {
			if x.Question.Name.Within(dnswire.MustName("panic.example.")) {
				panic("a program's fault")
			}
		}
		inScene(t, wildcardWorld, cfg, func(s *scene) {
			s.faults("* delay=" + delay)
			s.resolves("first.example.")
			for i := range 5 {
				s.pass(time.Minute)
				if _, err := s.r.Answer(context.Background(), addressQuery("panic.example.")); err == nil {
					s.t.Fatal("a query whose exchange panicked was answered")
				}
				s.resolves(fmt.Sprintf("host%d.example.", i))
			}
		})
	}
}

// Taking a place among a zone's exchanges reads the program's clock, and so does leaving one after a failure.
func TestAPanicAtEitherEndOfAFlightIsContained(t *testing.T) {
	for _, within := range []string{"enterExchange", "(*flight).end"} {
		var panics atomic.Int32
		cfg := resolver.Config{Log: zap.NewNop(), Limits: resolver.Limits{NewNames: 1000}}
		cfg.Now = func() time.Time {
			if strings.Contains(string(debug.Stack()), within) && panics.Add(1) == 1 {
				panic("a program's fault")
			}
			return time.Now()
		}
		inScene(t, "-- zone sub.example. --\n* A 192.0.2.80", cfg, func(s *scene) {
			s.faults("* name=first.sub.example. delay=200ms rcode=SERVFAIL")
			if _, err := s.r.Answer(context.Background(), addressQuery("first.sub.example.")); err == nil || panics.Load() == 0 {
				s.t.Fatalf("after %d panics within %s, the error is %v", panics.Load(), within, err)
			}
			s.pass(time.Minute)
			s.resolves("second.sub.example.")
		})
	}
}

func TestAWaitThatAStrayPacketCutsShortCountsAsSilence(t *testing.T) {
	inScene(t, wildcardWorld, resolver.Config{}, func(s *scene) {
		s.resolves("first.example.")
		s.faults("* name=second.example. udp wrong-id delay=40ms\n* name=second.example. tcp wrong-id")
		start := time.Now()
		s.fails("second.example.")
		if took := time.Since(start); took != 4*time.Second {
			s.t.Errorf("it gave up after %s", took)
		}
	})
}
