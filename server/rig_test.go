package server_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/server"
)

const zones = `
-- zone signed. algorithm=ed25519 --
www   A     192.0.2.80
www   A     192.0.2.81
www   AAAA  2001:db8::80
alias CNAME www
ads   A     192.0.2.82
*.any A     192.0.2.83
-- zone plain. unsigned --
www A 192.0.2.90
-- zone expired. expiration=-1h --
www A 192.0.2.91
`

var loopback = netip.MustParseAddr("127.0.0.1")

// A rig is a server on loopback, whose forwarder there answers from a small signed world.
type rig struct {
	*server.Server
	t         testing.TB
	file      string
	forwarded atomic.Int64 // the queries that the forwarder has had
	log       syncBuffer
}

func start(t testing.TB, hooks []server.Hook, set ...string) *rig {
	r, world := &rig{t: t}, dnstest.Start(t, dnstest.Parse([]byte(zones)))
	r.file = writeFile(t, fmt.Sprintf(`
listen: {dns: ["127.0.0.1:0"], admin: "127.0.0.1:0"}
forward: [{zone: ., to: ["%s"]}]
dnssec: {built-in-anchors: false, trust-anchor-files: ['%s']}
privacy: {policy: "off"}
cache: {rotate: false}
block: {deny: [ads.signed]}
`, r.startForwarder(world), writeFile(t, world.AnchorText())))
	var err error
	r.Server, err = server.Start(server.Config{File: r.file, Set: set, Hooks: hooks, Logger: slog.New(slog.NewTextHandler(&r.log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

func (r *rig) startForwarder(world *dnstest.World) net.Addr {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		r.t.Fatal(err)
	}
	var serving sync.WaitGroup
	r.t.Cleanup(func() { conn.Close(); serving.Wait() })
	serving.Go(func() {
		var q dnswire.Query
		for packet := make([]byte, dns.MaxMsgSize); ; {
			n, from, err := conn.ReadFrom(packet)
			if err != nil || q.Read(packet[:n]) != nil {
				return
			}
			r.forwarded.Add(1)
			m := world.Resolve(q.Question())
			m.ID, m.Flags, m.EDNS = q.ID, dnswire.QR|dnswire.RA, &dnswire.EDNS{Size: dnswire.UDPSize, DO: true}
			reply := m.Append(nil)
			q.Respell(reply)
			_, _ = conn.WriteTo(reply, from) // the test notices a lost reply
		}
	})
	return conn.LocalAddr()
}

func writeFile(t testing.TB, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// query makes a query with DO, from "NAME TYPE".
func query(question string) *dns.Msg {
	name, rrtype, _ := strings.Cut(question, " ")
	return new(dns.Msg).SetQuestion(name, dns.StringToType[rrtype]).SetEdns0(dnswire.UDPSize, true)
}

// ask goes through a socket.
func (r *rig) ask(network, question string) *dns.Msg {
	r.t.Helper()
	reply, _, err := (&dns.Client{Net: network}).Exchange(query(question), r.Addrs("dns")[0].String())
	if err != nil {
		r.t.Fatalf("%s: %v", question, err)
	}
	return reply
}

// answer goes through Server.Answer, and returns nil for silence.
func (r *rig) answer(m *dns.Msg, client netip.Addr, protocol resolver.Protocol) *dns.Msg {
	r.t.Helper()
	wire, err := r.Answer(r.t.Context(), pack(r.t, m), client, protocol)
	if err != nil {
		r.t.Fatal(err)
	}
	if wire == nil {
		return nil
	}
	reply := new(dns.Msg)
	if err := reply.Unpack(wire); err != nil {
		r.t.Fatalf("the reply %x: %v", wire, err)
	}
	return reply
}

func pack(t testing.TB, m *dns.Msg) []byte {
	wire, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

// summary gives a reply as in "NOERROR AD 192.0.2.80 RRSIG" or "REFUSED EDE 18".
func summary(m *dns.Msg) string {
	if m == nil {
		return "silence"
	}
	words := []string{dns.RcodeToString[m.Rcode]}
	if m.Truncated {
		words = append(words, "TC")
	}
	if m.AuthenticatedData {
		words = append(words, "AD")
	}
	for _, rr := range m.Answer {
		if rr.Header().Rrtype == dns.TypeRRSIG {
			words = append(words, "RRSIG")
		} else {
			words = append(words, strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
	}
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				words = append(words, fmt.Sprint("EDE ", ede.InfoCode))
			}
		}
	}
	return strings.Join(words, " ")
}

func (r *rig) want(reply *dns.Msg, want string) {
	r.t.Helper()
	if got := summary(reply); got != want {
		r.t.Errorf("got %s, want %s\n%v\n%s", got, want, reply, &r.log)
	}
}

func records(lines ...string) (rrs []dns.RR) {
	for _, line := range lines {
		rr, err := dns.NewRR(line)
		if err != nil {
			panic(err)
		}
		rrs = append(rrs, rr)
	}
	return rrs
}

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
