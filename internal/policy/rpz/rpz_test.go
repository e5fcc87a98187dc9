package rpz

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

const (
	origin dnswire.Name = "\x03rpz\x00"
	apex                = "@ 60 SOA localhost. nobody.invalid. 7 3600 600 604800 60\n"
	sample              = apex + "bad.example CNAME .\n*.garden.example A 192.0.2.1\n24.0.2.0.192.rpz-client-ip CNAME rpz-drop.\n"
)

func parse(text string) (*rules, error) {
	d := newDraft(origin, dnswire.Covert{})
	err := d.scanner().Text(text)
	if err == nil {
		err = d.Finish(d.soa)
	}
	return d.result, err
}

func (rs *rules) actionFor(name string) Action {
	return rs.action(rs.matchName(dnswire.MustName(name), dnswire.Root))
}

func TestPrefixes(t *testing.T) {
	for owner, want := range map[string]string{
		"24.0.2.0.192": "192.0.2.0/24", "48.zz.1.db8.2001": "2001:db8:1::/48", "128.1.zz": "::1/128", "0.zz": "::/0",
		"128.3.zz.db8.2001": "2001:db8::3/128", "128.8.7.6.5.4.3.2.1": "1:2:3:4:5:6:7:8/128",
		"24.1.2.0.192": "", "33.0.2.0.192": "", "24.2.0.192": "", "64.zz.1.zz.2001": "", "x.0.2.0.192": "", "24": "",
	} {
		got, ok := parsePrefix(dnswire.MustName(owner + ".rpz-ip"))
		if ok != (want != "") || ok && got.String() != want {
			t.Errorf("%s: got %v, %v, want %q", owner, got, ok, want)
		}
	}
}

func TestUnusableRulesAreCountedAndHideNoOther(t *testing.T) {
	rs, err := parse(apex + "*.example CNAME .\na.example CNAME rpz-future.\nb.example NS ns.\n24.1.2.0.192.rpz-ip CNAME .\n0.zz.rpz-ip CNAME .\n")
	if err != nil || rs.count != 2 || rs.skipped != 3 || rs.actionFor("a.example") != NXDomain || rs.actionFor("b.example") != NXDomain {
		t.Fatalf("%+v, %v", rs, err)
	}
	if rs.addresses.match(netip.MustParseAddr("192.0.2.1")) != noRule || rs.addresses.match(netip.IPv6Loopback()) == noRule {
		t.Error("::/0 should match IPv6 alone")
	}
}

func TestDifferencesAgreeWithAModel(t *testing.T) {
	random, model := rand.New(rand.NewPCG(1, 2)), map[[2]byte]bool{}
	rs, _ := parse(apex)
	agrees := func(rs *rules) {
		t.Helper()
		for host := range byte(200) {
			name, want := dnswire.Root.Child(fmt.Sprint(host)), 0
			for addr := range byte(3) {
				if model[[2]byte{host, addr}] {
					want++
				}
			}
			set, _ := dnswire.Find(rs.data(rs.matchName(name, dnswire.Root), dnswire.Question{Name: name, Type: dns.TypeA}), name, dns.TypeA)
			if len(set.Data) != want {
				t.Fatalf("%s has %d records, want %d", name, len(set.Data), want)
			}
		}
	}
	for range 30 {
		d, next := &draft{origin: origin, table: rs.table.clone()}, map[[2]byte]bool{}
		for range 100 {
			key := [2]byte{byte(random.IntN(200)), byte(random.IntN(3))}
			set := dnswire.RRset{Name: origin.Child(fmt.Sprint(key[0])), Type: dns.TypeA, Data: [][]byte{{192, 0, 2, key[1]}}}
			next[key] = random.IntN(2) == 0
			if !next[key] {
				d.Remove(set)
			} else if err := d.Add(set); err != nil {
				t.Fatal(err)
			}
		}
		if err := d.Finish(rs.soa); err != nil {
			t.Fatal(err)
		}
		agrees(rs) // the version in force is untouched
		maps.Copy(model, next)
		rs = d.result
		agrees(rs)
	}
}

func TestSavedCopyOfVersion1(t *testing.T) {
	saved, err := os.ReadFile("testdata/v1.rules")
	if err != nil {
		t.Fatal(err)
	}
	rs, err := restore(saved, origin, dnswire.Covert{})
	if err != nil || rs.timers().Serial != 7 || rs.actionFor("bad.example") != NXDomain || rs.actionFor("a.garden.example") != LocalData ||
		rs.action(rs.clients.match(netip.MustParseAddr("192.0.2.9"))) != Drop {
		t.Fatalf("%+v, %v", rs, err)
	}
	for i := range saved {
		damaged := bytes.Clone(saved)
		damaged[i]++
		for _, b := range [][]byte{damaged, saved[:i]} {
			if _, err := restore(b, origin, dnswire.Covert{}); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}
}

// FuzzZone checks that whatever loads can be saved and restored.
func FuzzZone(f *testing.F) {
	f.Add(sample)
	f.Add(sample + "bücher CNAME .\n A 192.0.2.1\n$ORIGIN é.rpz.\nout. CNAME .\n")
	f.Fuzz(func(t *testing.T, text string) {
		rs, err := parse(text)
		if err != nil {
			return
		}
		var saved bytes.Buffer
		if err := rs.write(&saved); err != nil {
			t.Fatal(err)
		}
		again, err := restore(saved.Bytes(), origin, dnswire.Covert{})
		if err != nil || again.count != rs.count || again.skipped != rs.skipped {
			t.Errorf("%+v came back as %+v, %v", rs, again, err)
		}
	})
}

func BenchmarkReadMillionRules(b *testing.B) {
	text, path := []byte(apex), filepath.Join(b.TempDir(), "zone")
	for i := range 1_000_000 {
		text = fmt.Appendf(text, "host%d.blocked.example CNAME .\n", i)
	}
	if err := os.WriteFile(path, text, 0o600); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		rs, err := readFile(path, origin, dnswire.Covert{})
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(float64(cap(rs.table.entries)+4*cap(rs.table.slots))/float64(rs.count), "bytes/rule")
	}
}
