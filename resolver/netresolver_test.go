package resolver_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/resolver"
)

// realTimeScene has no bubble, since package net keeps channels of its own from one look-up to the next.
func realTimeScene(t *testing.T, archive string, cfg resolver.Config) *scene {
	s := &scene{World: dnstest.Start(t, dnstest.Parse([]byte(archive))), t: t}
	s.restart(cfg)
	return s
}

func TestANetResolverAgreesWithTheLookups(t *testing.T) {
	for _, tc := range lookupCases {
		s := realTimeScene(t, clientWorld, resolver.Config{LogOnly: tc.logOnly})
		s.faults(tc.faults)
		c := resolver.Client{Resolver: s.r, RequireSecure: tc.secure}
		addrs, err := c.NetResolver().LookupNetIP(t.Context(), "ip"+tc.version, tc.host+".")
		for i := range addrs {
			addrs[i] = addrs[i].Unmap()
		}
		slices.SortFunc(addrs, netip.Addr.Compare)
		got := outcome(addrs, err)
		// Only the text of a cause comes through, and that of either family.
		text, failed := map[string]string{"bogus": ": zone ", "failure": ": zone ", "insecure": resolver.ErrInsecure.Error()}[tc.want]
		if failed && !strings.Contains(got, text) || !failed && got != tc.want {
			t.Errorf("%+v: got %s", tc, got)
		}
	}
}

// Package net goes on down the search list, and reports the last name's error, unless a failure is temporary.
func TestANetResolverStopsAtABogusName(t *testing.T) {
	r := resolver.Client{Resolver: realTimeScene(t, clientWorld, resolver.Config{}).r}.NetResolver()
	_, err := r.LookupMX(t.Context(), "www.forged.example.")
	if e, ok := errors.AsType[*net.DNSError](err); !ok || !e.IsTemporary || e.IsNotFound || !r.StrictErrors {
		t.Errorf("got %#v", err)
	}
}

func TestANetResolverGivesOtherTypesAndLargeAnswers(t *testing.T) {
	world := clientWorld + "-- zone big.example. --\n"
	for i := range 200 {
		world += fmt.Sprintf("@ TXT %0200d\n", i)
	}
	r := resolver.Client{Resolver: realTimeScene(t, world, resolver.Config{}).r, RequireSecure: true}.NetResolver()
	if texts, err := r.LookupTXT(t.Context(), "big.example."); len(texts) != 200 {
		t.Errorf("TXT: got %d, %v", len(texts), err)
	}
	if hosts, err := r.LookupMX(t.Context(), "mail.shop.example."); len(hosts) != 1 || hosts[0].Host != "www.shop.example." {
		t.Errorf("MX: got %v, %v", hosts, err)
	}
	if target, err := r.LookupCNAME(t.Context(), "alias.shop.example."); target != "www.shop.example." {
		t.Errorf("CNAME: got %v, %v", target, err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := r.LookupTXT(ended, "www.shop.example."); !errors.Is(err, context.Canceled) {
		t.Errorf("after the context's end: %v", err)
	}
}

func TestANetResolversConnectionTakesAnyBytes(t *testing.T) {
	s := realTimeScene(t, clientWorld, resolver.Config{})
	r := resolver.Client{Resolver: s.r}.NetResolver()
	rapid.Check(t, func(rt *rapid.T) {
		q := dnswire.Question{Name: dnswire.MustName("www.shop.example"), Type: rapid.Uint16().Draw(rt, "type")}
		query := (&dnswire.Message{Question: q, Class: dns.ClassINET}).Append(nil)
		query = append(binary.BigEndian.AppendUint16(nil, uint16(len(query))), query...)
		query[rapid.IntRange(0, len(query)-1).Draw(rt, "place")] ^= rapid.Byte().Draw(rt, "damage")
		conn, _ := r.Dial(t.Context(), "udp", "")
		_, _ = conn.Write(query[:len(query)-rapid.IntRange(0, len(query)).Draw(rt, "cut")])
		if reply, _ := io.ReadAll(conn); len(reply) > 0 && new(dns.Msg).Unpack(reply[2:]) != nil {
			rt.Errorf("the reply is malformed: %x", reply)
		}
	})
}
