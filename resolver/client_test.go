package resolver_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

const clientWorld = `
-- zone example. --
-- zone shop.example. --
www     A     192.0.2.1
www     AAAA  2001:db8::1
four    A     192.0.2.1
six     AAAA  2001:db8::1
mapped  AAAA  ::ffff:192.0.2.1
mail    MX    10 www
alias   CNAME www
out     CNAME www.plain.example.
xn--bcher-kva CNAME four
many    A     192.0.2.1
many    A     192.0.2.2
many    A     192.0.2.3
many    AAAA  2001:db8::1
many    AAAA  2001:db8::2
-- zone plain.example. unsigned --
www     A     192.0.2.9
in      CNAME four.shop.example.
-- zone forged.example. ds=mismatch --
www     A     192.0.2.66
`

// outcome says how a look-up went, as a program would tell.
func outcome(addrs []netip.Addr, err error) string {
	failure, hasReason := errors.AsType[*dnswire.Error](err)
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	switch {
	case err == nil:
		return strings.Trim(fmt.Sprint(addrs), "[]")
	case !isLookup:
		return "misuse"
	case lookup.IsNotFound:
		return "not found"
	case errors.Is(err, resolver.ErrInsecure):
		return "insecure"
	case hasReason && failure.Bogus():
		return "bogus"
	case hasReason && lookup.IsTemporary:
		return "failure"
	}
	return err.Error()
}

// dialled returns the addresses that a dial tries when each refuses, in order of size.
func dialled(ctx context.Context, c resolver.Client, network, host string) ([]netip.Addr, error) {
	tried := make(chan netip.Addr, 100)
	c.Dial = func(_ context.Context, _, address string) (net.Conn, error) {
		tried <- netip.MustParseAddrPort(address).Addr()
		return nil, errRefused
	}
	_, err := c.DialContext(ctx, network, net.JoinHostPort(host, "80"))
	if len(tried) == 0 {
		return nil, err
	}
	close(tried)
	var addrs []netip.Addr
	for addr := range tried {
		addrs = append(addrs, addr)
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs, nil
}

type lookupCase struct {
	host, version, faults string
	secure, logOnly       bool
	want                  string
}

// Package net can be asked all of these too.
var lookupCases = []lookupCase{
	{host: "www.shop.example", want: "192.0.2.1 2001:db8::1"},
	{host: "WWW.Shop.example", version: "4", want: "192.0.2.1"},
	{host: "www.shop.example", version: "6", want: "2001:db8::1"},
	{host: "six.shop.example", want: "2001:db8::1"},
	{host: "six.shop.example", version: "4", want: "not found"},
	{host: "absent.shop.example", want: "not found"},
	{host: "mail.shop.example", want: "not found"},
	{host: "a..b", want: "not found"},
	{host: "out.shop.example", want: "192.0.2.9"},
	{host: "www.forged.example", want: "bogus"},
	{host: "www.forged.example", logOnly: true, want: "192.0.2.66"},
	{host: "www.shop.example", faults: "ns.shop.example. rcode=SERVFAIL", want: "failure"},

	{host: "www.shop.example", faults: "* corrupt=AAAA", want: "192.0.2.1"},
	{host: "www.shop.example", faults: "ns.shop.example. name=www.shop.example. type=AAAA rcode=SERVFAIL", want: "192.0.2.1"},
	{host: "www.shop.example", version: "6", faults: "* corrupt=AAAA", want: "bogus"},
	{host: "six.shop.example", faults: "* corrupt=AAAA", want: "bogus"},
	{host: "four.shop.example", faults: "ns.shop.example. corrupt=A", want: "bogus"},
	{host: "four.shop.example", faults: "ns.shop.example. corrupt=A\nns.shop.example. type=AAAA rcode=SERVFAIL", want: "bogus"},

	{secure: true, host: "alias.shop.example", want: "192.0.2.1 2001:db8::1"},
	{secure: true, host: "absent.shop.example", want: "not found"},
	{secure: true, host: "www.plain.example", want: "insecure"},
	{secure: true, host: "absent.plain.example", want: "insecure"},
	{secure: true, host: "out.shop.example", want: "insecure"},
	{secure: true, host: "in.plain.example", want: "insecure"},
	{secure: true, host: "www.forged.example", logOnly: true, want: "bogus"},
	{secure: true, host: "app.localhost", want: "127.0.0.1 ::1"},
}

func TestLookupsAndDialsAgree(t *testing.T) {
	for _, tc := range append([]lookupCase{
		{host: "Bücher.shop.example", want: "192.0.2.1"},
		{host: "mapped.shop.example", want: "not found"},
		{host: "www.shop.example", version: "5", want: "misuse"},
		{secure: true, host: "192.0.2.7", want: "192.0.2.7"},
		{secure: true, host: "fe80::1%eth0", want: "fe80::1%eth0"},
	}, lookupCases...) {
		inScene(t, clientWorld, resolver.Config{LogOnly: tc.logOnly}, func(s *scene) {
			s.faults(tc.faults)
			c := resolver.Client{Resolver: s.r, RequireSecure: tc.secure}
			if got := outcome(dialled(s.t.Context(), c, "tcp"+tc.version, tc.host)); got != tc.want {
				s.t.Errorf("%+v: the dial gave %s", tc, got)
			}
			if got := outcome(c.LookupNetIP(s.t.Context(), "ip"+tc.version, tc.host)); got != tc.want {
				s.t.Errorf("%+v: the look-up gave %s", tc, got)
			}
		})
	}
}

func TestALookupRefusesAnAddressOfTheOtherFamily(t *testing.T) {
	if addrs, err := (resolver.Client{}).LookupNetIP(t.Context(), "ip6", "192.0.2.1"); err == nil {
		t.Errorf("got %v", addrs)
	}
}

func TestALookupEndsWithItsContextOrItsResolver(t *testing.T) {
	inScene(t, clientWorld, resolver.Config{}, func(s *scene) {
		s.faults("ns.shop.example. silent")
		c := resolver.Client{Resolver: s.r}
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
		defer cancel()
		if _, err := c.LookupNetIP(ctx, "ip", "www.shop.example"); !errors.Is(err, context.DeadlineExceeded) || !isTimeout(err) {
			s.t.Errorf("at the deadline: %v", err)
		}
		time.AfterFunc(time.Second, s.r.Close)
		if _, err := dialled(context.Background(), c, "tcp", "four.shop.example"); err == nil || !strings.Contains(err.Error(), "stopping") {
			s.t.Errorf("at Close: %v", err)
		}
	})
}

func isTimeout(err error) bool {
	e, ok := errors.AsType[net.Error](err)
	return ok && e.Timeout()
}
