package upstream

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/testnet/memnet"
)

var server = netip.MustParseAddrPort("192.0.2.1:53")

func newQuery() *Query {
	return &Query{
		Question: dnswire.Question{Name: dnswire.MustName("www.example."), Type: dns.TypeA}, Zone: dnswire.MustName("example."),
		To: transport.Endpoint{Addr: server}, Deadline: time.Now().Add(time.Minute), PerServer: 1,
	}
}

// packets describes what a server has been sent: "udp tcp", "udp:no-edns", "udp:sealed".
func packets(w *dnstest.World) string {
	var all []string
	for _, x := range w.Exchanges() {
		switch text := x.Protocol.String(); {
		case x.Sealed:
			all = append(all, text+":sealed")
		case x.Query.EDNS == nil:
			all = append(all, text+":no-edns")
		case len(x.Query.EDNS.Options) == 0:
			all = append(all, text+":no-options")
		default:
			all = append(all, text)
		}
	}
	w.Forget()
	return strings.Join(all, " ")
}

func TestAnExchangeGetsRoundAServersFaults(t *testing.T) {
	for _, tc := range []struct {
		fault       string
		sealed      bool
		first, then string // the packets of one exchange, and of the next if they differ
		err         error
	}{
		{first: "udp", then: "udp:no-options"}, // a server that ignores cookies is sent no more
		{fault: "cookie", first: "udp"},
		{fault: "udp truncate", first: "udp tcp", then: "udp:no-options tcp"},
		{fault: "udp cut-short", first: "udp tcp", then: "udp:no-options tcp"},
		{fault: "truncate", first: "udp tcp", then: "udp:no-options tcp", err: errTruncated},
		{fault: "cookie=required", first: "udp udp", then: "udp"},
		{fault: "options rcode=FORMERR", first: "udp udp:no-options", then: "udp:no-options"},
		{fault: "edns bare=FORMERR", first: "udp udp:no-options udp:no-edns", then: "udp:no-edns"},
		{fault: "wrong-id", first: "udp", err: os.ErrDeadlineExceeded},
		{fault: "wrong-question", first: "udp", err: os.ErrDeadlineExceeded},
		{sealed: true, first: "udp:sealed"},
		{sealed: true, fault: "udp truncate", first: "udp:sealed tcp:sealed"},
		{sealed: true, fault: "unsealed=BADCRYPT", first: "udp:sealed", err: dnsenc.ErrBadCrypt},
		{sealed: true, fault: "silent", first: "udp:sealed", err: os.ErrDeadlineExceeded},
	} {
		t.Run(fmt.Sprint(tc.fault, tc.sealed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				spec := dnstest.Spec{Zones: []dnstest.Zone{{Name: "example.", Text: "www A 192.0.2.80"}}, Servers: "ns.example. 192.0.2.1 example. pinned"}
				if tc.fault != "" {
					spec.Faults = "* " + tc.fault
				}
				w, q := dnstest.Start(t, spec), newQuery()
				if tc.sealed {
					q.Key, q.Method = dnsenc.Choose(w.NSK(dnswire.MustName("ns.example.")).Data, "")[0], dnsenc.Method1
				}
				c := New(w.Dial, nil, nil)
				defer c.Close()
				for _, want := range []string{tc.first, cmp.Or(tc.then, tc.first)} {
					reply, err := c.Exchange(q)
					if sent := packets(w); !errors.Is(err, tc.err) || err == nil && len(reply.Answer) != 1 || sent != want {
						t.Errorf("sent %q, want %q; got %+v and %v", sent, want, reply.Message, err)
					}
				}
			})
		})
	}
}

// Whoever stays for the start of an exchange must get away in time to ask another server.
func TestTheStartOfAnExchangeWaitsOnlyForOnePromptDatagram(t *testing.T) {
	const patience = 50 * time.Millisecond
	for _, tc := range []struct {
		fault            string
		sealed, answered bool
		took             time.Duration
		sent             string
	}{
		{fault: "delay=20ms", answered: true, took: 20 * time.Millisecond, sent: "udp"},
		{fault: "delay=20ms", sealed: true, answered: true, took: 20 * time.Millisecond, sent: "udp:sealed"},
		{fault: "delay=200ms", took: patience, sent: "udp"},
		{fault: "delay=200ms", sealed: true, took: patience, sent: "udp:sealed"},
		{fault: "udp truncate", sent: "udp tcp"},
		{fault: "udp truncate", sealed: true, sent: "udp:sealed tcp:sealed"},
		{fault: "udp cut-short", sent: "udp tcp"},
		{fault: "cookie=required", sent: "udp udp"},
	} {
		synctest.Test(t, func(t *testing.T) {
			zones := []dnstest.Zone{{Name: "example.", Text: "www A 192.0.2.80"}}
			w, q := dnstest.Start(t, dnstest.Spec{Zones: zones, Servers: "ns.example. 192.0.2.1 example. pinned", Faults: "* " + tc.fault}), newQuery()
			if tc.sealed {
				q.Key, q.Method = dnsenc.Choose(w.NSK(dnswire.MustName("ns.example.")).Data, "")[0], dnsenc.Method1
			}
			c := New(w.Dial, nil, nil)
			defer c.Close()
			x, err := c.Begin(q, nil)
			if err != nil {
				t.Fatal(err)
			}
			defer x.Close()
			if answered := x.Start(patience); answered != tc.answered || time.Since(x.Began()) != tc.took {
				t.Errorf("%+v: answered is %t after %s", tc, answered, time.Since(x.Began()))
			}
			reply, err := x.Finish()
			if sent := packets(w); err != nil || len(reply.Answer) != 1 || sent != tc.sent {
				t.Errorf("%+v: sent %q, and got %+v and %v", tc, sent, reply.Message, err)
			}
		})
	}
}

func TestAReplyInTimeCountsHoweverLateTheExchangeGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := dnstest.Start(t, dnstest.Spec{Zones: []dnstest.Zone{{Name: "example."}}, Servers: "ns.example. 192.0.2.1 example.", Faults: "* delay=60ms"})
		c := New(w.Dial, nil, nil)
		defer c.Close()
		x, err := c.Begin(newQuery(), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer x.Close()
		x.Start(50 * time.Millisecond)
		time.Sleep(2 * time.Second) // as on a very busy host
		if _, err := x.Finish(); err != nil {
			t.Error(err)
		}
	})
}

type onOverdue func() (listen bool)

func (f onOverdue) Overdue(error) bool { return f() }

func TestAnImpatientExchangeKeepsItsSocketOnlyToListenOn(t *testing.T) {
	for listen, want := range map[bool]time.Duration{false: 0, true: time.Second} {
		synctest.Test(t, func(t *testing.T) {
			w := dnstest.Start(t, dnstest.Spec{Zones: []dnstest.Zone{{Name: "example."}}, Servers: "ns.example. 192.0.2.1 example.", Faults: "* wrong-id"})
			c, q, start := New(w.Dial, nil, nil), newQuery(), time.Now()
			defer c.Close()
			q.Impatient, q.Listen = true, time.Second
			var overdue time.Time
			x, err := c.Begin(q, onOverdue(func() bool {
				overdue = time.Now()
				return listen
			}))
			if err != nil {
				t.Fatal(err)
			}
			defer x.Close()
			if x.Start(time.Second) {
				t.Error("a packet with the wrong ID was taken")
			}
			_, err = x.Finish()
			if !errors.Is(err, errWrongID) || !overdue.Equal(start) || time.Since(start) != want {
				t.Errorf("listening %t: overdue at %v, and ended after %s with %v", listen, overdue, time.Since(start), err)
			}
		})
	}
}

func respondWith(flags dnswire.Flags) memnet.Handler {
	return func(_ transport.Protocol, _ netip.AddrPort, query []byte) []byte {
		m, _ := dnswire.Parse(query)
		m.Flags, m.EDNS = dnswire.QR|flags, nil
		return m.Append(nil)
	}
}

func TestAnUpgradeIsUsedWhileItAnswersAndOutlastsAMove(t *testing.T) {
	silent := func(transport.Protocol, netip.AddrPort, []byte) []byte { return nil }
	for want, at853 := range map[transport.Protocol]memnet.Handler{transport.TLS: respondWith(dnswire.AA), transport.UDP: silent} {
		synctest.Test(t, func(t *testing.T) {
			network := memnet.New()
			defer network.Close()
			certificate, _ := memnet.Certificate(t, "ns.example")
			network.Handle(server, respondWith(dnswire.AA))
			network.HandleTLS(netip.AddrPortFrom(server.Addr(), encryptedPort), &tls.Config{Certificates: []tls.Certificate{certificate}}, at853)
			c, q := New(network.Dial, nil, nil), newQuery()
			defer c.Close()
			q.Upgrade = true
			for _, want := range []transport.Protocol{transport.UDP, want, want} {
				if reply, err := c.Exchange(q); err != nil || reply.Via != want {
					t.Errorf("asked by %s, want %s; %v", reply.Via, want, err)
				}
				synctest.Wait()
				c.Reset()
			}
		})
	}
}

// FuzzExchange has a server send anything at all, under the query's ID. The exchange ends after a few
// packets, and what it returns is a whole response to the question, or an error of the server's.
func FuzzExchange(f *testing.F) {
	for _, m := range []dnswire.Message{
		{Flags: dnswire.QR, Question: newQuery().Question},
		{Flags: dnswire.QR | dnswire.TC},
		{Flags: dnswire.QR, Rcode: dns.RcodeFormatError},
		{Flags: dnswire.QR, Rcode: dns.RcodeBadCookie, EDNS: new(dnswire.EDNS)},
	} {
		f.Add(m.Append(nil)[2:])
	}
	f.Fuzz(func(t *testing.T, afterID []byte) {
		synctest.Test(t, func(t *testing.T) {
			network := memnet.New()
			defer network.Close()
			network.Handle(server, func(_ transport.Protocol, _ netip.AddrPort, query []byte) []byte {
				return append(query[:2:2], afterID[:min(len(afterID), dnswire.UDPSize)]...)
			})
			c, q := New(network.Dial, nil, nil), newQuery()
			defer c.Close()
			reply, err := c.Exchange(q)
			if sent := c.Stats().Sent.Unsealed; sent[transport.UDP]+sent[transport.TCP] > 5 {
				t.Errorf("sent %v", sent)
			}
			if err == nil && (reply.Flags.Has(dnswire.TC) || reply.Question != q.Question && (reply.Question.Name != "" || reply.Rcode == dns.RcodeSuccess)) {
				t.Errorf("accepted %+v", reply.Message)
			}
		})
	})
}
