package resolver_test

import (
	"context"
	"fmt"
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
