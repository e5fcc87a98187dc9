package ddr_test

import (
	"crypto/x509"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/serve/listener"
)

func at(kind listener.Kind, addr string) listener.Address {
	return listener.Address{Kind: kind, Addr: netip.MustParseAddrPort(addr)}
}

func TestAClientIsToldOfTheListenersThatItCanUse(t *testing.T) {
	listeners := []listener.Address{
		at(listener.DNS, "192.0.2.1:53"), at(listener.HTTP, "192.0.2.1:80"), at(listener.QUIC, "127.0.0.1:853"),
		at(listener.TLS, "192.0.2.1:853"), at(listener.TLS, "[2001:db8::1]:853"), at(listener.HTTPS, "[::]:443"),
		at(listener.HTTP3, "[::]:443"),
	}
	const (
		doh = `1 dns.example. alpn="h2" port="443" dohpath="/dns-query{?dns}"`
		h3  = `2 dns.example. alpn="h3" port="443" dohpath="/dns-query{?dns}"`
		dot = `3 dns.example. alpn="dot" port="853" ipv4hint="192.0.2.1" ipv6hint="2001:db8::1"`
		doq = `4 dns.example. alpn="doq" port="853" ipv4hint="127.0.0.1"`
	)
	svcb := dnswire.Question{Name: ddr.Owner, Type: dns.TypeSVCB}
	for name, tc := range map[string]struct {
		question            dnswire.Question
		client, certificate string
		answered            bool
		want                []string
	}{
		"from the network": {svcb, "192.0.2.7", "*.example dns.example", true, []string{doh, h3, dot}},
		"from this host":   {svcb, "127.0.0.1", "dns.example", true, []string{doh, h3, dot, doq}},
		"only a wildcard":  {svcb, "192.0.2.7", "*.example", false, nil},
		"another type":     {dnswire.Question{Name: ddr.Owner, Type: dns.TypeA}, "192.0.2.7", "dns.example", true, nil},
		"another name":     {dnswire.Question{Name: dnswire.Root, Type: dns.TypeSVCB}, "192.0.2.7", "dns.example", false, nil},
	} {
		d := ddr.Designation{Listeners: listeners, Certificate: func() *x509.Certificate {
			return &x509.Certificate{DNSNames: strings.Fields(tc.certificate)}
		}}
		verdict, answered := d.Answer(tc.question, netip.MustParseAddr(tc.client))
		var m dns.Msg
		if err := m.Unpack((&dnswire.Message{Question: tc.question, Answer: verdict.Answer}).Append(nil)); err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, rr := range m.Answer {
			got = append(got, strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
		if answered != tc.answered || !slices.Equal(got, tc.want) {
			t.Errorf("%s: answered: %t, with %q; want %t, with %q", name, answered, got, tc.answered, tc.want)
		}
	}
}
