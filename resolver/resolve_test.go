package resolver_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/resolver"
)

func TestACallerWaitsNoLongerThanItsContext(t *testing.T) {
	q := addressQuery("www.shop.example.")
	for method, call := range map[string]func(context.Context, *resolver.Resolver) error{
		"Resolve": func(ctx context.Context, r *resolver.Resolver) error {
			_, err := r.Resolve(ctx, q.Name.String(), dns.TypeA)
			return err
		},
		"Answer": func(ctx context.Context, r *resolver.Resolver) error {
			_, err := r.Answer(ctx, q)
			return err
		},
		"NameServers": func(ctx context.Context, r *resolver.Resolver) error {
			_, err := r.NameServers(ctx, resolver.ServerQuery{Question: q.Question, Wait: true})
			return err
		},
	} {
		inScene(t, shopWorld(""), resolver.Config{}, func(s *scene) {
			s.faults("ns.example. silent")
			ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
			defer cancel()
			if err := call(ctx, s.r); !errors.Is(err, context.DeadlineExceeded) {
				s.t.Errorf("%s: got %v, want the end of the context", method, err)
			}
		})
	}
}

func TestANameInUnicodeIsAMistakeRatherThanADenial(t *testing.T) {
	inScene(t, shopWorld(""), resolver.Config{}, func(s *scene) {
		if result, err := s.r.Resolve(s.t.Context(), "bücher.example", dns.TypeA); err == nil || !strings.Contains(err.Error(), "xn--") {
			s.t.Errorf("got %v and %v", result, err)
		}
	})
}
