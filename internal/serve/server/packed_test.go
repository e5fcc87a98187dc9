package server_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
)

var (
	cookie    = dnswire.Option{Code: dns.EDNS0COOKIE, Data: []byte("8 bytes!")}
	keepalive = dnswire.Option{Code: dns.EDNS0TCPKEEPALIVE}
	padding   = dnswire.Option{Code: dns.EDNS0PADDING}
	subnet    = dnswire.Option{Code: dns.EDNS0SUBNET, Data: []byte{0, 1, 24, 0, 192, 0, 2}}
)

// randomRequest varies all that a client can, but for DO and CD, which choose the packed reply.
func randomRequest(random *rand.Rand, question string, do bool, cd dnswire.Flags) *listener.Request {
	m := query(question)
	m.ID = uint16(random.Uint32())
	m.Flags = cd | dnswire.Flags(random.Uint32())&(dnswire.RD|dnswire.AD|dnswire.AA|dnswire.TC|dnswire.RA)
	m.EDNS.DO, m.EDNS.Size = do, uint16([]int{0, 512, 540 + random.IntN(250), 1232, 4096}[random.IntN(5)])
	for _, option := range []dnswire.Option{cookie, keepalive, padding, subnet} {
		if random.IntN(3) == 0 {
			m.EDNS.Options = append(m.EDNS.Options, option)
		}
	}
	if !do && random.IntN(3) == 0 {
		m.EDNS = nil
	}
	req := request(m, transport.UDP)
	if random.IntN(2) == 0 {
		req.Protocol = transport.Protocol(random.IntN(int(transport.QUIC) + 1))
	}
	for i, c := range []byte(m.Question.Name) {
		if c >= 'a' && random.IntN(2) == 0 {
			req.Wire[dnswire.HeaderLen+i] = c - 'a' + 'A'
		}
	}
	return req
}

// withSortedAddresses undoes rotation. The addresses of four.signed. differ in their last byte.
func withSortedAddresses(reply []byte) []byte {
	next := byte(0)
	reply = bytes.Clone(reply)
	for i := range reply {
		if bytes.HasSuffix(reply[:i], []byte{0, 4, 192, 0, 2}) && reply[i] <= 4 {
			next++
			reply[i] = next
		}
	}
	return reply
}

const otherZonesSubnets = "client-subnet.zones=cdn.example"

func TestPackedAndGeneralPathsAgree(t *testing.T) {
	t.Run("steady", func(t *testing.T) { comparePaths(t, newRig(t, "cache.rotate=false"), bytes.Clone) })
	t.Run("echoing subnets", func(t *testing.T) { comparePaths(t, newRig(t, "cache.rotate=false", otherZonesSubnets), bytes.Clone) })
	t.Run("rotating", func(t *testing.T) { comparePaths(t, newRig(t), withSortedAddresses) })
}

func comparePaths(t *testing.T, r *rig, normalise func([]byte) []byte) {
	questions := []string{
		"www.signed. A", "www.signed. AAAA", "www.signed. RRSIG", "alias.signed. A", "abroad.signed. A", "www.old.signed. A",
		"wild.signed. MX", "no.www.signed. A", "medium.signed. TXT", "medium.signed. A", "medium.signed. ANY", "large.signed. TXT",
		"signed. DNSKEY", "www.plain. A", "no.plain. A", "www.expired. A", ". NS",
		"four.signed. A", "twice.signed. A", "via.signed. A",
	}
	const rounds = 3000
	random, compared := rand.New(rand.NewPCG(1, 2)), 0
	for range rounds {
		question, do, cd := questions[random.IntN(len(questions))], random.IntN(2) == 0, dnswire.Flags(random.Uint32())&dnswire.CD
		// One client has the reply packed, and some time later another asks.
		first := randomRequest(random, question, do, cd)
		first.Wire[2] |= byte(dnswire.RD >> 8)
		r.exchange(first)
		r.exchange(first)
		r.elapsed.Add([]int64{0, 1, 40, 299}[random.IntN(4)])
		req := randomRequest(random, question, do, cd)
		if !r.isPacked(req) {
			continue
		}
		compared++
		packed := r.exchange(req)
		r.Settings().Replies.Forget()
		if general := r.exchange(req); !bytes.Equal(normalise(packed), normalise(general)) {
			t.Fatalf("%s by %v, asked as %x\npacked:  %v %x\ngeneral: %v %x", question, req.Protocol, req.Wire, r.parse(packed), packed, r.parse(general), general)
		}
	}
	if compared < rounds/2 {
		t.Errorf("only %d of %d replies were packed", compared, rounds)
	}
}

func TestCachedAnswerAllocatesNothing(t *testing.T) {
	r, buf := newRig(t, otherZonesSubnets), make([]byte, 0, 2048)
	bare, signed := query("www.signed. A"), query("no.www.signed. A")
	bare.EDNS, signed.EDNS.DO = nil, true
	for name, req := range map[string]*listener.Request{
		"no EDNS":       request(bare, transport.UDP),
		"no cookie":     request(query("www.signed. A"), transport.UDP),
		"cookie":        request(query("www.signed. A", cookie), transport.UDP),
		"subnet":        request(query("www.signed. A", subnet), transport.UDP),
		"rotated":       request(query("twice.signed. A"), transport.UDP),
		"signed denial": request(signed, transport.UDP),
		"keepalive":     request(query("www.signed. A", cookie, keepalive), transport.TCP),
	} {
		r.pack(req)
		if n := testing.AllocsPerRun(100, func() { r.Quick(req, buf) }); n > 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

const deviceViews = "views=[{name: a, tokens: 0123456789abcdef}, {name: b, macs: 02:00:00:00:00:01}]"

func TestCachedAnswerAllocatesNothingWithMACsAndTokens(t *testing.T) {
	r, buf := newRig(t, deviceViews), make([]byte, 0, 2048)
	token, _ := access.ParseToken("0123456789abcdef")
	for _, tokens := range [][]access.Token{nil, {token}} {
		req := request(query("as-long-as-a-token.signed. A"), transport.UDP)
		req.Tokens = tokens
		r.pack(req)
		if n := testing.AllocsPerRun(100, func() { r.Quick(req, buf) }); n > 0 {
			t.Errorf("with %d tokens: %v allocations", len(tokens), n)
		}
	}
}

// With -cpu 1,2 this shows how the cached path scales. In "control" each core has a server to itself,
// which is as well as the machine can scale: virtual cores are often two halves of one.
func BenchmarkCachedAnswer(b *testing.B) {
	const names = 1000
	for _, tc := range []struct {
		name     string
		servers  int
		options  []dnswire.Option
		settings []string
	}{
		{"plain", 1, nil, nil},
		{"control", runtime.NumCPU(), nil, nil},
		{"cookie", 1, []dnswire.Option{cookie}, nil},
		{"macs", 1, nil, []string{deviceViews}},
		{"subnets", 1, nil, []string{otherZonesSubnets}},
		{"rate limit", 1, nil, []string{"rate-limit={per-second: 100000000, dry-run: true}"}}, // the rig's clock stands still
	} {
		var wires [names][]byte
		rigs := make([]*rig, tc.servers)
		for n := range rigs {
			rigs[n] = newRig(b, tc.settings...)
			for i := range wires {
				req := request(query(fmt.Sprintf("host%d.signed. MX", i), tc.options...), transport.UDP)
				rigs[n].pack(req)
				wires[i] = req.Wire
			}
		}
		b.Run(tc.name, func(b *testing.B) {
			var cores atomic.Int32
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				r := rigs[int(cores.Add(1))%len(rigs)]
				req, buf := &listener.Request{Client: loopback}, make([]byte, 0, 2048)
				for i := rand.IntN(names); pb.Next(); i++ {
					req.Wire = wires[i%names]
					if _, later := r.Quick(req, buf); later {
						b.Error("not in the cache")
						return
					}
				}
			})
		})
	}
}
