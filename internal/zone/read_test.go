package zone_test

import (
	"bytes"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

func text(z *zone.Zone) string {
	var out strings.Builder
	if err := z.Write(&out); err != nil {
		panic(err)
	}
	return out.String()
}

func TestSyntax(t *testing.T) {
	long := strings.Repeat("x", 300)
	for in, want := range map[string]string{
		"WWW in 1h30M a 192.0.2.1":                        "www.example. 5400 IN A 192.0.2.1",
		"a 7 TXT x\n\tTXT y":                              `a.example. 7 IN TXT "x" a.example. 7 IN TXT "y"`,
		"$ttl 9\na 7 TXT x\nb TXT y":                      `a.example. 7 IN TXT "x" b.example. 9 IN TXT "y"`,
		"@ SOA a b 1 2 3 4 5":                             "example. 5 IN SOA a.example. b.example. 1 2 3 4 5",
		"$ORIGIN sub\n@ CNAME a":                          "sub.example. 3600 IN CNAME a.sub.example.",
		"$TTL 9\n$GENERATE 1-2 h$ A 192.0.2.$":            "h1.example. 9 IN A 192.0.2.1 h2.example. 9 IN A 192.0.2.2",
		`\$a\.b TYPE1 \# 4 c0 000201`:                     `\$a\.b.example. 3600 IN A 192.0.2.1`,
		`\#a TXT "“é”" ; “é”`:                             `\#a.example. 3600 IN TXT "\226\128\156\195\169\226\128\157"`,
		"a 7 IN txt café é":                               `a.example. 7 IN TXT "caf\195\169" "\195\169"`,
		`$GENERATE 1-1 a MX "$ b$"`:                       "a.example. 3600 IN MX 1 b1.example.",
		`$GENERATE 1-1 a TXT "$ b$"`:                      `a.example. 3600 IN TXT "1 b1"`,
		`$GENERATE 255-256 ${0,3,n} PTR ${1,3,X}\$$$`:     `f.f.example. 3600 IN PTR 100$$.example. 0.0.1.example. 3600 IN PTR 101$$.example.`,
		`$GENERATE 1-1 a DNSKEY "$ 3 ED25519 AQID"`:       "a.example. 3600 IN DNSKEY 1 3 15 AQID",
		"$ORIGIN Sub\nWWW CNAME a":                        "www.sub.example. 3600 IN CNAME a.Sub.example.",
		"a NSEC b NSK A":                                  "a.example. 3600 IN NSEC b.example. A TYPE65358",
		"a DS 1 253 253 02 016100 ab":                     "a.example. 3600 IN DS 1 253 253 02016100AB",
		`a CAA 0 issue "` + long + `"`:                    `a.example. 3600 IN CAA 0 issue "` + long + `"`,
		`a CAA 0 issue ""`:                                `a.example. 3600 IN CAA 0 issue ""`,
		`a CAA \# 5 0001615c62`:                           `a.example. 3600 IN CAA \# 5 0001615c62`,
		`a SVCB \# 4 000100ff`:                            `a.example. 3600 IN SVCB \# 4 000100ff`,
		`a HTTPS 1 . alpn="h2,h3" port=8443`:              `a.example. 3600 IN HTTPS 1 . alpn="h2,h3" port="8443"`,
		`a NSK 7 10 . 1 "AA==" aes-256`:                   `a.example. 3600 IN TYPE65358 \# 16 000000070a0000000100010000018001`,
		";covert records follow\na TXT x":                 `a.example. 3600 IN TXT "x"`,
		";covert a TYPE61440 ( \\# 1\n;covert 01 )":       `a.example. 3600 IN TYPE61440 \# 1 01`,
		"a TXT x\n;covert b 7 TYPE61440 \\# 0\n TXT same": `a.example. 3600 IN TXT "x" b.example. 7 IN TYPE61440 \# 0 a.example. 3600 IN TXT "same"`,
	} {
		sets, err := zone.Records(in, origin)
		var got string
		for _, set := range sets {
			got += zone.Format(set)
		}
		got = strings.Join(strings.Fields(got), " ")
		if got != want || err != nil {
			t.Errorf("%q:\n got %s (%v)\nwant %s", in, got, err, want)
		}
	}
}

func TestBadZones(t *testing.T) {
	var narrow dnswire.Covert
	if err := narrow.UnmarshalText([]byte("61441-61695")); err != nil {
		t.Fatal(err)
	}
	for in, want := range map[string]string{
		"a A 192.0.2":                         `line 3: a.example. A: bad A A: "192.0.2"`,
		"a A":                                 "has no data",
		"a":                                   "has no type",
		"a MX 10":                             "line 3: a.example. MX",
		"a AA 192.0.2.1":                      `"AA" is not a record type`,
		"a CH TXT x":                          "only IN",
		"a 1x A 192.0.2.1":                    "not a TTL",
		"a 2147483648 A 192.0.2.1":            "over the limit",
		"a..b A 192.0.2.1":                    "not a domain name",
		"a.net. A 192.0.2.1":                  "outside the zone example.",
		"a TXT ( x\n\nb TXT y":                "line 3: a parenthesis is never closed",
		"a TXT \"x\nb TXT \"y":                "line 3: a quotation mark",
		"a TXT (x\n)\na CNAME b":              "line 5: a.example. CNAME: the name already has TXT",
		"a CNAME b\na TXT x":                  "line 4: a.example. TXT: the name already has CNAME",
		"a CNAME b\na CNAME c":                "only one record",
		"@ SOA a b 2 2 3 4 5":                 "only one record",
		"a SOA a b 2 2 3 4 5":                 "belongs at the apex",
		`@ NSK \# 1 00`:                       "parent zone",
		"@ DS 1 13 200 00":                    "parent zone",
		"a DS 1 13 2 00":                      "64 hexadecimal digits",
		`a A \# 3 000000`:                     "malformed",
		`a NS \# 2 c00c`:                      "malformed",
		`a TYPE999 \# 2 00`:                   "given as 2",
		`a TYPE999 x`:                         "no readable form",
		`a TYPE255 \# 0`:                      "belongs in messages",
		`;covert a TYPE61440 \# 1 00`:         "marked covert",
		"$INCLUDE other":                      "only in a zone file",
		"$GENERATE 0-65536 a$ TXT x":          "at most 65536 records",
		"$GENERATE 1-2 a${-2} TXT x":          "bad offset",
		"$GENERATE 1-2 a${0,1,q} TXT x":       "bad modifier",
		`a\256 TXT x`:                         "three digits up to 255",
		"$TLL 1":                              "$TLL",
		"$GENERATE 2-1 a$ TXT x":              "line 3: bad range",
		"a TXT " + strings.Repeat("x", 1<<20): "line 3: the record is longer than the limit",
		"www\u00a0IN A 192.0.2.1":             "line 3: this line holds a no-break space",
		"\u200bwww A 192.0.2.1":               "invisible character (U+200B)",
		"a TXT “v=spf1 -all”":                 "curly quote",
		"bücher A 192.0.2.1":                  "xn--",
		"txt CNAME bücher":                    "xn--",
		"a CNAME b\xfccher":                   "not UTF-8",
		"\x1b[32mwww A 192.0.2.1":             "control character",
		"#www A 192.0.2.1":                    `begins with ";"`,
		`"www" A 192.0.2.1`:                   "no quotes",
		"$GENERATE 1-9999 a RRSIG A 13 2 1 2 3 $ . AAAA": "too large",
		"$GENERATE 1-9999 a TXT $":                       "too large",
	} {
		if _, err := zone.Parse(apex+in, origin, narrow); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", in, err, want)
		}
	}
	if _, err := zone.Parse("a TXT x", origin, narrow); err == nil || !strings.Contains(err.Error(), "no SOA") {
		t.Errorf("no SOA: got %v", err)
	}
	if _, err := zone.Parse(apex+`@ NSK \# 1 00`, dnswire.Root, narrow); err != nil {
		t.Errorf("the root may have an NSK: %v", err)
	}
}

func TestInclude(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"main":  "\ufeff" + strings.ReplaceAll(apex+"$INCLUDE część sub\nafter TXT x\n", "\n", "\r\n"),
		"część": "www TXT x\n", "self": "\n$INCLUDE self\n",
		"wide": strings.Repeat("$INCLUDE wider\n", 100), "wider": strings.Repeat("$INCLUDE empty\n", 100), "empty": "",
	} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	got := slices.Collect(must(zone.Load("main", origin, dnswire.Covert{})).Owners())
	if want := []dnswire.Name{origin, origin.Child("after"), origin.Child("sub").Child("www")}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if _, err := zone.Load("wide", origin, dnswire.Covert{}); err == nil || !strings.Contains(err.Error(), "wide:100: wider:1: $INCLUDE is used more than 10000 times") {
		t.Errorf("got %v", err)
	}
	if _, err := zone.Load("self", origin, dnswire.Covert{}); err == nil || !strings.Contains(err.Error(), "self:2: $INCLUDE is nested") {
		t.Errorf("got %v", err)
	}
}

// The file is of several blocks, and its records lie across their ends.
func TestLargeFile(t *testing.T) {
	t.Chdir(t.TempDir())
	const records = 2000
	content := apex
	for i := range records {
		content += fmt.Sprintf("a%d TXT ( \"%s\"\r\n ; comment\r\n b )\r\n", i, strings.Repeat("x\r\n", 40))
	}
	lines := strings.Count(content, "\n")
	for tail, want := range map[string]string{
		"":            "<nil>",
		"a A":         fmt.Sprintf("large:%d: a.example. A: the record has no data", lines+1),
		"a TXT (\x00": fmt.Sprintf("large: not text, since line %d holds a NUL byte; save it as UTF-8", lines+1),
	} {
		if err := os.WriteFile("large", []byte(content+tail), 0o600); err != nil {
			t.Fatal(err)
		}
		count := 0
		err := zone.Scanner{Origin: origin, Add: func(set dnswire.RRset) error {
			if string(set.Data[0]) == "\x50"+strings.Repeat("x\n", 40)+"\x01b" {
				count++
			}
			return nil
		}}.File("large")
		if fmt.Sprint(err) != want || err == nil && count != records {
			t.Errorf("%q: got %d records and %v, want %s", tail, count, err, want)
		}
	}
}

func TestLongSetsKeepTheirVersionsApart(t *testing.T) {
	one := func(i byte) dnswire.RRset {
		return dnswire.RRset{Name: origin.Child("a"), Type: dns.TypeA, Data: [][]byte{{192, 0, 2, i}}}
	}
	lastBytes := func(z *zone.Zone) (last []byte) {
		set, _ := z.Find(origin.Child("a"), dns.TypeA)
		for _, rdata := range set.Data {
			last = append(last, rdata[3])
		}
		return last[min(len(last), 37):]
	}
	b := must(zone.Parse(apex+strings.Repeat("$GENERATE 1-39 a A 192.0.2.$\n", 2), origin, dnswire.Covert{})).Edit()
	add := func(b *zone.Builder, i byte) *zone.Zone { return must(must(b, b.Add(one(i))).Zone()) }
	first := add(b, 40)
	second, fork := add(b, 41), add(first.Edit(), 42)
	b.Remove(one(39))
	b.Remove(one(41))
	got := [][]byte{lastBytes(add(b, 39)), lastBytes(first), lastBytes(second), lastBytes(fork)}
	if want := [][]byte{{38, 40, 39}, {38, 39, 40}, {38, 39, 40, 41}, {38, 39, 40, 42}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTypesAtOneNameAreBounded(t *testing.T) {
	in := apex
	for i := range 129 {
		in += fmt.Sprintf("a TYPE%d \\# 0\n", 1000+i)
	}
	if _, err := zone.Parse(in, origin, dnswire.Covert{}); err == nil || !strings.Contains(err.Error(), "line 131: a.example. TYPE1128: the name has more than 128 types") {
		t.Errorf("got %v", err)
	}
}

func TestOtherParsersSeeNoCovertRecord(t *testing.T) {
	written := text(example())
	parser, count := dns.NewZoneParser(strings.NewReader(written), "", ""), 0
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		count++
		if (dnswire.Covert{}).Has(rr.Header().Rrtype) {
			t.Errorf("published %s", rr)
		}
	}
	if parser.Err() != nil || count != strings.Count(written, "\n")-2 {
		t.Errorf("read %d records, %v, from\n%s", count, parser.Err(), written)
	}
}

func TestAnyRecordSurvivesText(t *testing.T) {
	bytesOf := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("\x00\x00\x00\x01\x01\x02\"\\ ;($@.a")))
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			set := dnswire.RRset{
				Name: origin.Child(string(rapid.SliceOfN(bytesOf, 1, 4).Draw(t, "label"))),
				Type: rapid.OneOf(rapid.Uint16Range(1, 65), rapid.Uint16Range(256, 257)).Draw(t, "type"),
				Data: [][]byte{rapid.SliceOfN(bytesOf, 0, 24).Draw(t, "data")},
			}
			if zone.NewBuilder(origin, dnswire.Covert{}).Add(set) != nil {
				continue
			}
			again, err := zone.Records(zone.Format(set), dnswire.Root)
			if err != nil || len(again) != 1 || again[0].Name != set.Name || !bytes.Equal(again[0].Data[0], set.Data[0]) {
				t.Fatalf("%s came back as %v, %v", zone.Format(set), again, err)
			}
		}
	})
}

// The zone and its digest are those of RFC 8976 Appendix A.1.
func TestDigest(t *testing.T) {
	z := must(zone.Parse(`@ 86400 SOA ns1 admin 2018031900 1800 900 604800 86400
		NS ns1
		NS ns2
ns1 3600 A 203.0.113.63
ns2 AAAA 2001:db8::63`, origin, dnswire.Covert{}))
	const want = "c68090d90a7aed716bc459f9340e3d7c1370d4d24b7e2fc3a1ddc0b9a87153b9a9713b3c9ae5cc27777f98b8e730044c"
	if got := hex.EncodeToString(z.Digest(sha512.New384())); got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(string(must(os.ReadFile("testdata/example.zone"))))
	f.Add(text(sign(example(), newKey(), nil)))
	f.Add(apex + "a CAA 0 a \"b\"\n HTTPS 1 . alpn=h2\n LOC 1 N 1 E 1m\n NSEC3 2 0 0 - 00 A\n@ NSEC3PARAM 1 0 0 -")
	f.Fuzz(func(t *testing.T, in string) {
		z, err := zone.Parse(in, origin, dnswire.Covert{})
		if err != nil {
			return
		}
		again, err := zone.Parse(text(z), origin, dnswire.Covert{})
		if err != nil || !reflect.DeepEqual(slices.Collect(again.Owners()), slices.Collect(z.Owners())) || text(again) != text(z) {
			t.Fatalf("%v, on reading\n%s", err, text(z))
		}
		for name := range z.Owners() {
			for _, asked := range []dnswire.Name{name, name.Child("x")} {
				if _, err := dnswire.Parse(z.Lookup(dnswire.Question{Name: asked, Type: dns.TypeA}, true).Append(nil)); err != nil {
					t.Fatalf("%s: %v", asked, err)
				}
			}
		}
	})
}
