package resolver_test

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// Every link has the same delay, and nothing else takes time in a bubble, so the wait for an answer
// counts the round trips that had to follow one another.
func TestValidationAndKeysAddNoRoundTripToAFirstAnswer(t *testing.T) {
	const roundTrip = 40 * time.Millisecond
	const world = `
-- zone . KEY --
-- zone example. nsec3 KEY --
-- zone shop.example. split-keys KEY --
-- zone eu.shop.example. KEY --
www A 192.0.2.80
-- servers --
ns.root.            192.0.2.1 .                delay=40ms
ns.example.         192.0.2.2 example.         delay=40ms
ns.shop.example.    192.0.2.3 shop.example.    delay=40ms
ns.eu.shop.example. 192.0.2.4 eu.shop.example. delay=40ms
`
	const want = 5 // priming, then one for each zone
	for _, tc := range []struct {
		name, key string
		cfg       resolver.Config
		status    dnswire.Status
	}{
		{"unvalidated", "", resolver.Config{NoValidation: true}, dnswire.Insecure},
		{"validated", "", resolver.Config{}, dnswire.Secure},
		{"validated and sealed", "nsk", resolver.Config{Privacy: resolver.Privacy{Policy: resolver.Strict}}, dnswire.Secure},
	} {
		t.Run(tc.name, func(t *testing.T) {
			tc.cfg.Now = func() time.Time {
				runtime.Gosched() // which lets lookups overtake one another on their way to the cache
				return time.Now()
			}
			inScene(t, strings.ReplaceAll(world, "KEY", tc.key), tc.cfg, func(s *scene) {
				start, q := time.Now(), addressQuery("www.eu.shop.example.")
				response, err := s.r.Answer(context.Background(), q)
				s.must(err)
				if got := time.Since(start); got != want*roundTrip || response.Status != tc.status {
					s.t.Errorf("%s after %v round trips, want %s after %d%s",
						response.Status, float64(got)/float64(roundTrip), tc.status, want, transcript(q.Trace))
				}
			})
		})
	}
}
