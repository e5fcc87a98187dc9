package dnsenc

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

type vector struct {
	RDATA     hexBytes `json:"nsk_rdata"`
	PKCS8     hexBytes `json:"private_key_pkcs8"`
	Query     hexBytes `json:"inner_query"`
	Response  hexBytes `json:"inner_response"`
	Query1    hexBytes `json:"method1_query"`
	Response1 hexBytes `json:"method1_response"`
	Query2    hexBytes `json:"method2_query"`
	Response2 hexBytes `json:"method2_response"`
}

func vectors() []vector {
	var file struct{ Exchanges []vector }
	if err := json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &file); err != nil || len(file.Exchanges) == 0 {
		panic(fmt.Sprint("no vectors: ", err))
	}
	return file.Exchanges
}

func sampleKey() *PrivateKey { return must(ReadKeyFile("testdata/x25519.v1.nsk")) }

func sampleQuery() *dnswire.Message {
	return &dnswire.Message{
		ID: 997, Flags: dnswire.RD, Question: dnswire.Question{Name: dnswire.MustName("hidden.example."), Type: dns.TypeTXT},
		EDNS: &dnswire.EDNS{Size: dnswire.UDPSize, DO: true},
	}
}

func sampleResponse(size int) *dnswire.Message {
	m := sampleQuery()
	m.Flags |= dnswire.QR
	m.Answer = []dnswire.RRset{{Name: m.Question.Name, Type: dns.TypeTXT, TTL: 60, Data: [][]byte{make([]byte, size)}}}
	return m
}

func receive(k *PrivateKey, packet []byte) (*Request, error) {
	e, err := ParseEnvelope(packet)
	if err != nil {
		return nil, err
	}
	secret, err := k.Decapsulate(e.Encapsulation(k.NSK()))
	if err != nil {
		return nil, err
	}
	return e.Open(secret)
}

// decrypt returns a sealed query's bytes as they were sealed.
func decrypt(k *PrivateKey, packet []byte) []byte {
	e := must(ParseEnvelope(packet))
	wire, _ := e.body.open(must(k.Decapsulate(e.Encapsulation(k.nsk))).cipher, k.nsk.Scheme.encapsulationLen())
	return wire
}

func eachMethod(t *testing.T, test func(t *testing.T, m Method)) {
	for _, m := range []Method{Method1, Method2} {
		t.Run(fmt.Sprint("method ", m), func(t *testing.T) { test(t, m) })
	}
}

func TestVectors(t *testing.T) {
	for i, v := range vectors() {
		k := must(newPrivateKey(v.PKCS8, v.RDATA))
		for _, pair := range [][2][]byte{{v.Query1, v.Response1}, {v.Query2, v.Response2}} {
			if got := decrypt(k, pair[0]); !bytes.Equal(got, v.Query) {
				t.Errorf("vector %d: the query opens to %x", i, got)
			}
			r := must(receive(k, pair[0]))
			x := &Exchange{outerPacket: r.outerPacket, question: must(dnswire.Parse(v.Query)).Question, class: dns.ClassINET, keyID: r.keyID, cipher: r.cipher}
			if got, _ := must(x.unwrap(pair[1])).open(r.cipher, 0); !bytes.Equal(got, v.Response) {
				t.Errorf("vector %d: the response opens to %x", i, got)
			}
			want := must(dnswire.Parse(v.Response))
			if got := must(x.Open(pair[1])); !reflect.DeepEqual(got, want) {
				t.Errorf("vector %d: got %+v, want %+v", i, got, want)
			}
			// Our own response differs from the vector's only from the nonce on.
			ours, open := r.Seal(nil, v.Response, false), r.outerPacket.len()+idLen
			if len(ours) != len(pair[1]) || !bytes.Equal(ours[:open], pair[1][:open]) {
				t.Errorf("vector %d: sealed %d bytes as %x, want %d as %x", i, len(ours), ours[:open], len(pair[1]), pair[1][:open])
			}
		}
	}
}

func TestEverySchemeMakesTheRoundTrip(t *testing.T) {
	keys := []*PrivateKey{must(ReadKeyFile("testdata/mlkem768-x25519.v1.nsk")), must(GenerateKey(RSA2048, 0, ""))}
	for _, v := range vectors() {
		keys = append(keys, must(newPrivateKey(v.PKCS8, v.RDATA)))
	}
	eachMethod(t, func(t *testing.T, m Method) {
		for _, k := range keys {
			x := must(must(k.NSK().Encapsulate()).Seal(sampleQuery(), m))
			r := must(receive(k, x.Query()))
			if !bytes.Equal(r.Query(), sampleQuery().Append(nil)) {
				t.Errorf("%s: the handler gets %x", k, r.Query())
			}
			reply := r.Seal(nil, sampleResponse(10).Append(nil), true)
			if got := must(x.Open(reply)); !reflect.DeepEqual(got.Answer, sampleResponse(10).Answer) {
				t.Errorf("%s: the client gets %+v", k, got)
			}
			if bytes.Contains(slices.Concat(x.Query(), reply), []byte("hidden")) {
				t.Errorf("%s: the name is in clear text", k)
			}
			if n := len(decrypt(k, x.Query())); n%queryBlock != 0 {
				t.Errorf("%s: the inner query has %d bytes", k, n)
			}
		}
	})
}

func TestTheOuterQueryShowsOnlyIDAndRD(t *testing.T) {
	inner, cookie := sampleQuery(), dnswire.Option{Code: dns.EDNS0COOKIE, Data: []byte("12345678")}
	inner.Flags |= dnswire.CD | dnswire.AD
	var outer dns.Msg
	if err := outer.Unpack(must(must(sampleKey().NSK().Encapsulate()).Seal(inner, Method1, cookie)).Query()); err != nil {
		t.Fatal(err)
	}
	opt := outer.IsEdns0()
	if outer.MsgHdr != (dns.MsgHdr{Id: 997, RecursionDesired: true}) || opt.Do() || opt.UDPSize() != 1232 || len(opt.Option) != 2 ||
		!regexp.MustCompile(`^[a-z2-7]{16}\.dnsenc\.arpa\.$`).MatchString(outer.Question[0].Name) {
		t.Error(&outer)
	}
}

func TestNothingRandomRepeats(t *testing.T) {
	k, seen := sampleKey(), map[string]bool{}
	e := must(k.NSK().Encapsulate())
	for range 20 {
		x := must(e.Seal(sampleQuery(), Method1))
		r, response := must(receive(k, x.Query())), sampleResponse(1).Append(nil)
		nonce := func() []byte { return must(x.unwrap(r.Seal(nil, response, true)))[idLen:][:nonceLen] }
		queryNonce := must(ParseEnvelope(x.Query())).body[idLen+len(e.bytes):][:nonceLen]
		for _, value := range [][]byte{x.outerPacket.question, queryNonce, responseKey(decrypt(k, x.Query())).Key, nonce(), nonce()} {
			if seen[string(value)] {
				t.Fatalf("%x came twice", value)
			}
			seen[string(value)] = true
		}
	}
}

func TestResponsesArePaddedOrTruncatedToFit(t *testing.T) {
	k, cookie := sampleKey(), dnswire.Option{Code: dns.EDNS0COOKIE, Data: make([]byte, 24)}
	eachMethod(t, func(t *testing.T, m Method) {
		x := must(must(k.NSK().Encapsulate()).Seal(sampleQuery(), m))
		r := must(receive(k, x.Query()))
		for _, udp := range []bool{true, false} {
			limit, packet := r.Limit(udp, cookie), map[bool]int{true: 1232, false: 65535}[udp]
			bare := len(sampleResponse(0).Append(nil))
			for _, size := range []int{bare, 464, 465, limit - 50, limit - 4, limit - 3, limit, limit + 1} {
				response := sampleResponse(size - bare).Append(nil)
				before := slices.Clone(response)
				reply := r.Seal(nil, response, udp, cookie)
				_, err := x.Open(reply)
				inner := len(reply) - (packet - limit)
				switch {
				case len(reply) > packet || !bytes.Equal(response, before):
					t.Errorf("size %d: the packet has %d bytes, or the caller's changed", size, len(reply))
				case size > limit:
					if !errors.Is(err, ErrTruncated) || flagsOf(reply).Has(dnswire.TC) != (m == Method1) {
						t.Errorf("size %d: %v, outer flags %x", size, err, flagsOf(reply))
					}
				case err != nil || inner%responseBlock != 0 && inner < limit-3:
					t.Errorf("size %d: padded to %d of %d: %v", size, inner, limit, err)
				}
			}
		}
	})
}

func TestBothEndsBoundASealedDatagram(t *testing.T) {
	k := sampleKey()
	eachMethod(t, func(t *testing.T, m Method) {
		for _, tc := range []struct{ client, server, want uint16 }{{4096, 700, 700}, {700, 4096, 700}, {4096, 2000, 2000}} {
			query := sampleQuery()
			query.EDNS = &dnswire.EDNS{Size: tc.client}
			r := must(receive(k, must(must(k.NSK().Encapsulate()).Seal(query, m)).Query()))
			r.SetUDPSize(tc.server)
			response := sampleResponse(r.Limit(true) - len(sampleResponse(0).Append(nil))).Append(nil)
			if got := len(r.Seal(nil, response, true)); got != int(tc.want) {
				t.Errorf("%+v: the largest packet has %d bytes", tc, got)
			}
		}
	})
}

func TestAChangedReplyNeverGivesAnotherAnswer(t *testing.T) {
	k := sampleKey()
	eachMethod(t, func(t *testing.T, m Method) {
		x := must(must(k.NSK().Encapsulate()).Seal(sampleQuery(), m))
		r := must(receive(k, x.Query()))
		reply := r.Seal(nil, sampleResponse(5).Append(nil), true)
		want := must(x.Open(reply))
		for i := range reply {
			changed := slices.Clone(reply)
			changed[i] ^= 1
			mustFail := i < 2 || i >= r.outerPacket.len() || m == Method1 && dnswire.HeaderLen <= i && i < dnswire.HeaderLen+len(r.outerPacket.question)
			if got, err := x.Open(changed); err == nil && (mustFail || !reflect.DeepEqual(got, want)) {
				t.Errorf("a change at byte %d passes", i)
			}
			if _, err := x.Open(reply[:i]); err == nil {
				t.Errorf("the first %d bytes pass", i)
			}
		}
		for name, change := range map[string]func(*dnswire.Message){
			"ID":    func(m *dnswire.Message) { m.ID++ },
			"name":  func(m *dnswire.Message) { m.Question.Name = dnswire.Root },
			"type":  func(m *dnswire.Message) { m.Question.Type++ },
			"class": func(m *dnswire.Message) { m.Class = dns.ClassCHAOS },
			"QR":    func(m *dnswire.Message) { m.Flags = 0 },
		} {
			response := sampleResponse(5)
			change(response)
			if _, err := x.Open(r.Seal(nil, response.Append(nil), true)); !errors.Is(err, ErrMismatch) {
				t.Errorf("another inner %s: %v", name, err)
			}
		}
	})
}

func TestAnUnsealedAnswerIsNotData(t *testing.T) {
	x := must(must(sampleKey().NSK().Encapsulate()).Seal(sampleQuery(), Method1))
	reply := must(dnswire.Parse(x.Query()))
	reply.Flags, reply.EDNS, reply.Answer = dnswire.QR, nil, sampleResponse(1).Answer
	if _, err := x.Open(reply.Append(nil)); !errors.As(err, new(*UnsealedError)) {
		t.Error(err)
	}
}

func TestInnerQueriesThatBreakTheRules(t *testing.T) {
	v := vectors()[0] // offers aes-256 alone
	k := must(newPrivateKey(v.PKCS8, v.RDATA))
	e := must(k.NSK().Encapsulate())
	record := func(key NSK) dns.RR {
		return &dns.RFC3597{Hdr: dns.RR_Header{Name: ".", Rrtype: dnswire.TypeNSK, Class: dns.ClassINET}, Rdata: hex.EncodeToString(key.RDATA())}
	}
	secret := make([]byte, secretLen)
	withKey := func(key NSK) func(*dns.Msg) { return func(m *dns.Msg) { m.Extra[0] = record(key) } }
	for name, change := range map[string]func(*dns.Msg){
		"sound":                 func(*dns.Msg) {},
		"sound without EDNS":    func(m *dns.Msg) { m.Extra = m.Extra[:1] },
		"another ID":            func(m *dns.Msg) { m.Id++ },
		"a response":            func(m *dns.Msg) { m.Response = true },
		"an update":             func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate },
		"opcode ENCRYPT":        func(m *dns.Msg) { m.Opcode = dnswire.OpcodeEncrypt },
		"AXFR":                  func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR },
		"IXFR":                  func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeIXFR },
		"no question":           func(m *dns.Msg) { m.Question = nil },
		"TSIG":                  func(m *dns.Msg) { m.SetTsig("k.", dns.HmacSHA256, 300, 1) },
		"no key":                func(m *dns.Msg) { m.Extra = m.Extra[1:] },
		"one key twice":         func(m *dns.Msg) { m.Extra = append(m.Extra, m.Extra[0]) },
		"two keys":              func(m *dns.Msg) { m.Extra = append(m.Extra, record(NSK{ID: 2, Scheme: AES256, Key: secret})) },
		"a scheme not offered":  withKey(NSK{Scheme: ChaCha20Poly1305, Key: secret}),
		"an asymmetric scheme":  withKey(NSK{Scheme: X25519, Key: secret}),
		"a short key":           withKey(NSK{Scheme: AES256, Key: secret[:16]}),
		"a priority":            withKey(NSK{Scheme: AES256, Key: secret, Priority: 1}),
		"a server name":         withKey(NSK{Scheme: AES256, Key: secret, Servers: Zone}),
		"a list of its schemes": withKey(NSK{Scheme: AES256, Key: secret, ResponseSchemes: []Scheme{AES256}}),
		"another envelope": func(m *dns.Msg) {
			m.Question[0].Name = "a.dnsenc.arpa."
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: dnswire.OptionDNSENC, Data: secret}}
		},
	} {
		m := new(dns.Msg).SetQuestion("www.example.", dns.TypeA)
		c := outerPacket{method: Method2, id: m.Id}
		m.Extra = []dns.RR{record(NSK{Scheme: AES256, Key: secret})}
		change(m.SetEdns0(1232, false))
		want := ErrMalformed
		if strings.HasPrefix(name, "sound") {
			want = nil
		}
		if _, err := receive(k, c.wrap(nil, sealBody(e.cipher, e.keyID, e.bytes, must(m.Pack())))); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", name, err, want)
		}
	}
}

// FuzzPackets gives the same bytes to the server, to the client, and to both inside a valid seal.
func FuzzPackets(f *testing.F) {
	v, k := vectors()[0], sampleKey()
	for _, seed := range [][]byte{v.Query, v.Response, v.Query1, v.Query2, v.Response1, v.Response2} {
		f.Add(seed)
	}
	e, query := must(k.NSK().Encapsulate()), must(dnswire.Parse(v.Query))
	secret := must(k.Decapsulate(e.bytes))
	exchanges := []*Exchange{must(e.Seal(query, Method1)), must(e.Seal(query, Method2))}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := receive(k, data); err == nil {
			t.Error("opened a query that was not sealed to the key")
		}
		for _, x := range exchanges {
			if _, err := x.Open(data); err == nil {
				t.Error("opened a reply that was not sealed to the key")
			}
		}
		c := outerPacket{method: Method2, id: query.ID}
		if r, err := (&Envelope{outerPacket: c, body: sealBody(e.cipher, e.keyID, e.bytes, data)}).Open(secret); err == nil {
			if m := must(dnswire.Parse(r.Query())); len(m.Additional) > 0 || len(r.Seal(nil, data, true)) > dnswire.UDPSize {
				t.Error("the response key remains, or the reply is too large")
			}
		}
	})
}

func BenchmarkSeal(b *testing.B) {
	e, query := must(sampleKey().NSK().Encapsulate()), sampleQuery()
	for b.ReportAllocs(); b.Loop(); {
		must(e.Seal(query, Method1))
	}
}

// BenchmarkExchange is the steady cost at both ends together.
func BenchmarkExchange(b *testing.B) {
	k, query, response := sampleKey(), sampleQuery(), sampleResponse(20).Append(nil)
	e, buf := must(k.NSK().Encapsulate()), make([]byte, 0, dnswire.UDPSize)
	secret := must(k.Decapsulate(e.bytes))
	for b.ReportAllocs(); b.Loop(); {
		x := must(e.Seal(query, Method1))
		must(x.Open(must(must(ParseEnvelope(x.Query())).Open(secret)).Seal(buf, response, true)))
	}
}

func BenchmarkDecapsulate(b *testing.B) {
	keys := []*PrivateKey{must(ReadKeyFile("testdata/mlkem768-x25519.v1.nsk"))}
	for _, v := range vectors()[1:] {
		keys = append(keys, must(newPrivateKey(v.PKCS8, v.RDATA)))
	}
	for _, k := range keys {
		e := must(k.NSK().Encapsulate())
		b.Run(k.nsk.Scheme.String(), func(b *testing.B) {
			for b.Loop() {
				must(k.Decapsulate(e.bytes))
			}
		})
	}
}
