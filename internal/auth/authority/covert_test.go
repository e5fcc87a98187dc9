package authority_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/signer"
)

// A generator makes names from so few labels that records, covert ones and questions keep meeting.
type generator struct{ *rand.Rand }

func pick[T any](d generator, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d generator) name() string {
	name := "example."
	for range pick(d, 0, 1, 1, 1, 2, 2, 2, 3) {
		name = pick(d, "a", "b", "c", "*") + "." + name
	}
	return name
}

func (d generator) record() string {
	return d.name() + " 60 " + pick(d, "A 192.0.2.1", "A 192.0.2.2", "TXT t", "TXT u", "CNAME "+d.name(), "MX 1 "+d.name(), "NS "+d.name(), "DNAME other.")
}

func (d generator) covertRecord() string {
	return fmt.Sprintf(`%s 60 TYPE%d \# 1 0%d`, d.name(), pick(d, dnswire.FirstCovertType, covertType, dnswire.LastCovertType), d.IntN(2))
}

func (d generator) zone() string {
	text := apex
	for range d.IntN(12) {
		more := text + d.record() + "\n"
		if _, err := zone.Parse(more, origin, dnswire.Covert{}); err == nil {
			text = more
		}
	}
	return text
}

func (d generator) update() *dns.Msg {
	var lines []string
	for range d.IntN(2) {
		lines = append(lines, pick(d, "if-name ", "if-no-name ", "if-set ", "if-no-set ", "if-exactly ")+pick(d, d.record(), d.covertRecord()))
	}
	for range 1 + d.IntN(2) {
		lines = append(lines, pick(d, "add ", "delete ", "delete-set ", "delete-name ")+pick(d, d.record(), d.record(), d.covertRecord()))
	}
	return change(lines...)
}

func TestCovertRecordsAreIndistinguishableFromNone(t *testing.T) {
	settings := example("transfer: {allow: loopback, covert: strip}, update: {allow: loopback}") + "rate-limit: {responses-per-second: 0}"
	with, without := newSite(t, files{"zone": apex}).start(settings), newSite(t, files{"zone": apex}).start(settings)
	for seed := range uint64(40) {
		d := generator{rand.New(rand.NewPCG(seed, 0))}
		clean := d.zone()
		tainted := clean
		for range 1 + d.IntN(12) {
			tainted += d.covertRecord() + "\n"
		}
		if o := signing(month); seed%2 == 1 {
			o.NSEC3, o.ZONEMD = pick(d, nil, &signer.NSEC3{}, &signer.NSEC3{OptOut: true}), true
			clean, tainted = sign(t, clean, o), sign(t, tainted, o)
		}
		with.write("zone", tainted)
		without.write("zone", clean)
		with.reload(settings)
		without.reload(settings)

		same := func(m *dns.Msg) {
			wire := must(m.Pack())
			if a, b := with.raw(transport.TCP, wire), without.raw(transport.TCP, wire); !slices.Equal(a, b) {
				t.Fatalf("seed %d:\n%s\n%v\nwith:    %x\nwithout: %x", seed, tainted, m, a, b)
			}
		}
		for range 5 {
			for range 20 {
				qtype := pick(d, dns.TypeA, dns.TypeANY, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeDS, dns.TypeSOA, covertType, dnswire.FirstCovertType)
				same(query(d.name(), qtype, pick[option](d, do, do, noEDNS, covertOK)))
			}
			transfer := pick(d, query("example.", dns.TypeAXFR), new(dns.Msg).SetIxfr("example.", 0, ".", "."))
			if a, b := must(with.transfer(transfer)), must(without.transfer(transfer)); a != b {
				t.Fatalf("seed %d: the transfers differ:\n%s\n%s", seed, a, b)
			}
			same(d.update())
		}
		same(query("example.", dns.TypeSOA))
	}
}

func TestReadingCovertRecordsTakesTheOptionAndPermission(t *testing.T) {
	const shown = "NOERROR aa [TYPE61441] [] []"
	s := newSite(t, files{"zone": public + covert})
	key := s.newKey("key", dnsenc.X25519)
	s.start(example(""))
	want(t, s.ask("www.example.", covertType, covertOK, signed), noData)
	want(t, s.ask("hidden.example.", covertType, covertOK), nxDomain)

	s.reload(example("covert-query: {allow: [key k, 192.0.2.0/24]}"))
	want(t, s.ask("hidden.example.", covertType, covertOK, signed), shown)
	want(t, s.ask("hidden.example.", covertType, covertOK), nxDomain)
	want(t, s.ask("hidden.example.", covertType, signed), nxDomain)

	s.reload(example("covert-query: {allow: loopback}") + "dnsenc: {key-files: key}")
	want(t, s.ask("hidden.example.", covertType, covertOK), shown)
	want(t, s.ask("hidden.example.", covertType), nxDomain)
	want(t, must(s.sealed(key, dnsenc.Method1, transport.UDP, query("hidden.example.", covertType, covertOK))), nxDomain)

	s.reload(example("") + "covert: {types: 61500-61695}")
	want(t, s.ask("hidden.example.", covertType), shown)
}

func TestACovertZoneIsTransferredOnlyWithCovertOK(t *testing.T) {
	s := serve(t, public+covert, "transfer: {allow: loopback}")
	ixfr := func(serial uint32) *dns.Msg { return new(dns.Msg).SetIxfr("example.", serial, ".", ".") }
	for _, m := range []*dns.Msg{query("example.", dns.TypeAXFR), ixfr(0), ixfr(1)} {
		want(t, s.send("tcp", m), refused)
	}
	if text := must(s.transfer(query("example.", dns.TypeAXFR, covertOK))); strings.Count(text, "c0de") != 2 {
		t.Errorf("with COVERT-OK:\n%s", text)
	}
	s.reload(example("transfer: {allow: loopback, covert: strip}"))
	if text := must(s.transfer(ixfr(0))); strings.Contains(text, "c0de") || !strings.Contains(text, "192.0.2.1") {
		t.Errorf("stripped:\n%s", text)
	}
}

func TestPrerequisitesOnCovertTypesAreIgnored(t *testing.T) {
	s := serve(t, public+covert, "update: {allow: loopback}")
	const data = ` TYPE61441 \# 1 00`
	for _, line := range []string{"if-no-set www", "if-set ns", "if-exactly www", "if-no-name hidden"} {
		if rcode := s.update(line + data); rcode != dns.RcodeSuccess {
			t.Errorf("%s: %s", line, dnswire.RcodeString(rcode))
		}
	}
}

func TestUpdatesAddAndDeleteCovertRecords(t *testing.T) {
	for _, text := range []string{public + covert, sign(t, public+covert, signing(month))} {
		s := serve(t, text, "update: {allow: loopback}, covert-query: {allow: loopback}")
		s.update(`add new TYPE61441 \# 1 07`, `delete www TYPE61441 \# 2 c0de`, "delete-name hidden A 192.0.2.1")
		want(t, s.ask("new.example.", covertType, covertOK), "NOERROR aa [TYPE61441] [] []")
		want(t, s.ask("www.example.", covertType, covertOK), noData)
		want(t, s.ask("hidden.example.", covertType, covertOK), nxDomain)
		if !strings.Contains(s.read("zone"), "\n;covert new.example.") {
			t.Errorf("other servers would publish the record:\n%s", s.read("zone"))
		}
	}
}

func TestOnlyNamedPeersGetCovertRecords(t *testing.T) {
	stripped := must(serve(t, public, "transfer: {allow: loopback}").transfer(query("example.", dns.TypeAXFR)))
	for _, tc := range []struct {
		peers   string
		options []option
		want    string
	}{
		{"key k", []option{covertOK, signed}, "all"},
		{"key k", []option{signed}, "refused"},
		{"key k, covert: strip", []option{signed}, "stripped"},
		{"key k", []option{covertOK}, "stripped"},
		{"key k", nil, "stripped"},
		{"127.0.0.1", []option{covertOK}, "all"},
		{"192.0.2.0/24", []option{covertOK, signed}, "stripped"},
		{"none", []option{covertOK}, "stripped"},
	} {
		s := serve(t, public+covert, "transfer: {allow: loopback, covert-allow: "+tc.peers+"}")
		for _, m := range []*dns.Msg{query("example.", dns.TypeAXFR), new(dns.Msg).SetIxfr("example.", 0, ".", ".").SetEdns0(1232, false)} {
			for _, o := range tc.options {
				o(m)
			}
			text, err := s.transfer(m)
			outcomes := map[string]bool{"refused": err != nil, "stripped": text == stripped, "all": strings.Count(text, "c0de") == 2}
			if !outcomes[tc.want] {
				t.Errorf("%s, with %d options: want %s; got %v\n%s", tc.peers, len(tc.options), tc.want, err, text)
			}
		}
		want(t, s.ask("www.example.", covertType, tc.options...), noData)
	}
}

func TestAThirdPartyLearnsNothingOfCovertRecords(t *testing.T) {
	heard := make(chan *dns.Msg, 16)
	third := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg { heard <- q; return []*dns.Msg{replyWith(q)} })
	const settings = updatable + ", transfer: {allow: [key k, loopback], covert-allow: key k}"
	primary := serve(t, sign(t, public+covert, signing(month)), settings)
	ours := newSite(t, nil).start(example(fmt.Sprintf("primaries: {address: %q, key: k}, transfer: {allow: loopback, covert-allow: none}", primary.Addr())))
	ours.await("zone transferred")
	primary.reload(example(fmt.Sprintf("%s, notify: [{address: %q, key: k}, %q]", settings, ours.Addr(), third.addr)))
	<-heard
	primary.update(`add new TYPE61441 \# 1 07`)
	ours.await("zone transferred")
	if !strings.Contains(ours.read("zone"), "new.example.") {
		t.Error("the named secondary has missed the change")
	}
	primary.reload(example(fmt.Sprintf("%s, notify: %q", settings, third.addr)))
	if notify := <-heard; notify.IsEdns0() != nil {
		t.Errorf("the third party was told:\n%v", notify)
	}
	for _, source := range []*site{primary, ours} {
		s := newSite(t, nil).start(example(fmt.Sprintf("primaries: %q", source.Addr())))
		s.await("zone transferred")
		if text := s.read("zone"); strings.Contains(text, "TYPE61441") || !strings.Contains(text, "RRSIG") {
			t.Errorf("the third party's copy:\n%s", text)
		}
	}
}
