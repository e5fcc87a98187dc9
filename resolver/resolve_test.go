package resolver_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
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

func TestAnInternationalNameIsResolved(t *testing.T) {
	inScene(t, "-- zone example. --\n_443._tcp.xn--bcher-kva TXT found\n", resolver.Config{}, func(s *scene) {
		if result, err := s.r.Resolve(s.t.Context(), "_443._tcp.Bücher.example", dns.TypeTXT); err != nil || len(result.Answer) != 1 {
			s.t.Errorf("got %v and %v", result, err)
		}
	})
}

func TestBothPartsOfTheLibraryLogToSlog(t *testing.T) {
	var text strings.Builder
	logger := slog.New(slog.NewTextHandler(&text, nil))
	inScene(t, shopWorld("ds=mismatch"), resolver.Config{Logger: logger}, func(s *scene) {
		_, _ = s.r.Resolve(s.t.Context(), "www.shop.example", dns.TypeA)
	})
	anchors, err := trustanchors.Load(trustanchors.Config{BuiltIn: true, Logger: logger})
	if err != nil {
		t.Fatal(err)
	}
	if err := anchors.AddNegative(dnswire.MustName("shop.example"), time.Hour); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`msg="cannot resolve" question="www.shop.example. A" ede=9`, "zone=shop.example. lifetime=1h"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the log lacks %s:\n%s", want, &text)
		}
	}
}
