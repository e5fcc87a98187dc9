package trustanchors

import (
	"encoding/base64"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/validator"
)

const digest = "E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D"

func loadText(t *testing.T, text string, config Config) (*Store, error) {
	config.Files = []string{writeFile(t, filepath.Join(t.TempDir(), "anchors"), text)}
	config.Check = must(validator.New(validator.Config{})).CheckAnchor
	return Load(config)
}

func TestFormsOfOneAnchor(t *testing.T) {
	dnskey, _ := testKey("A")
	public := base64.StdEncoding.EncodeToString(dnskey[4:])
	record := must(dns.NewRR(anchorText("example.", "A"))).(*dns.DNSKEY).ToDS(dns.SHA256)
	want := must(dnswire.Rdata(record))
	for name, text := range map[string]string{
		"DS":                 record.String() + "\n",
		"DNSKEY":             anchorText("example.", "A"),
		"both":               anchorText("example.", "A") + record.String(),
		"mnemonic in DNSKEY": "example. DNSKEY 257 3 ED25519 " + public,
		"mnemonics in DS":    fmt.Sprint("example. DS ", record.KeyTag, " ed25519 SHA-256 ", record.Digest),
		"no final dot":       anchorText("EXAMPLE", "A"),
		"saved by Notepad":   "\ufeff# ours\r\n" + strings.ToLower(record.String()) + "\r\n",
		"beside a revoked":   anchorText("example.", "B! A"),
		"Unbound's pending":  strings.TrimSpace(anchorText("example.", "B")) + " ;{id = 1 (ksk)} ;;state=1 [ ADDPEND ]\n" + record.String(),
		"dig +dnssec +multi": "\n; <<>> DiG 9.20 <<>> example DNSKEY\n;; ANSWER SECTION:\n" +
			"example.\t\t3600 IN DNSKEY 257 3 15 (\n\t\t\t\t" + public[:20] + "\n\t\t\t\t" + public[20:] + "\n\t\t\t\t) ; KSK\n" +
			"example. 3600 IN RRSIG DNSKEY 15 1 3600 20300101000000 20290101000000 1 example. AAAA\n\n;; Query time: 0 msec\n",
	} {
		s, err := loadText(t, text, Config{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if _, got, _ := s.Closest(dnswire.MustName("www.example")); len(got) != 1 || !slices.Equal(got[0], want) {
			t.Errorf("%s: got %x, want %x", name, got, want)
		}
	}
}

var badFiles = map[string]string{
	"":                             "anchors: holds no DS or DNSKEY",
	"; nothing\n. NS a.example.\n": "anchors: holds no DS or DNSKEY",
	"trust-anchors {\n . initial-ds 1 8 2 \"" + digest + "\";\n};": "BIND's trust-anchors syntax",
	"20326 8 2 " + digest:                                      "anchors:1: the zone's name is missing, as in the output of dig +short",
	"86400 IN DS 20326 8 2 " + digest:                          "anchors:1: the zone's name is missing",
	"IN DS 20326 8 2 " + digest:                                "anchors:1: the zone's name is missing",
	"\n.\u00a0IN DS 20326 8 2 " + digest:                       "anchors:2: this line holds a no-break space",
	"bücher.example. DS 1 8 2 " + digest:                       "xn--",
	"\n\n. DS 20326 8 2 " + digest[:60] + "\n":                 "anchors:3: the digest has 30 bytes",
	". DS 1 8 2 " + digest + "\n. DS 20326 8 2 XYZ\n":          "anchors:2: the key or digest is damaged",
	". DS 20326 8 2\n":                                         "anchors:1: ",
	". CH DS 20326 8 2 " + digest:                              "class IN",
	". DNSKEY 1 3 15 AAAA":                                     "not a whole zone key",
	". DNSKY 257 3 15 AAAA":                                    "as in TYPE123; write each anchor as",
	"$INCLUDE other\n":                                         "anchors:1: ",
	"$GENERATE 1-20000 z$. DS 1 8 2 " + digest:                 "more than 10000 records",
	"example. DS 1 253 253 02" + "03616c6700" + digest + " \n": "anchors:1: the anchor for example. with key tag 1",
}

func TestBadFilesNameTheCause(t *testing.T) {
	for text, want := range badFiles {
		if _, err := loadText(t, text, Config{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzAnchorFile(f *testing.F) {
	f.Add([]byte(rootAnchors + anchorText("example.", "A B!")))
	for text := range badFiles {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		records, err := parseFile("anchors", text, zap.NewNop())
		if (err == nil) == (len(records) == 0) {
			t.Fatalf("%d records and error %v", len(records), err)
		}
		for _, r := range records {
			var back ds
			if err := back.UnmarshalText(must(r.ds.MarshalText())); err != nil || back != r.ds {
				t.Errorf("%x reads back as %x, %v", r.ds, back, err)
			}
		}
	})
}

func TestWhichAnchorsAreInForce(t *testing.T) {
	for _, tc := range []struct{ name, text, want string }{
		{"another zone joins the built-in", "example. DS 1 8 2 " + digest, ". 20326 built-in, . 38696 built-in, example. 1 file"},
		{"the root replaces them", ". DS 1 8 2 " + digest, ". 1 file"},
		{"DSA is skipped", ". DS 1 3 2 " + digest + "\n. DS 2 8 2 " + digest, ". 2 file"},
		{"even if none is left", ". DS 1 3 2 " + digest, ""},
		{"a private digest loads", ". DS 1 254 254 02" + "0506032b6570" + digest, ". 1 file"},
	} {
		var got []string
		for _, a := range must(loadText(t, tc.text, Config{BuiltIn: true})).Anchors() {
			got = append(got, fmt.Sprint(a.Zone, " ", a.KeyTag, " ", a.Source))
		}
		if strings.Join(got, ", ") != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}

func TestClosestAnchorWins(t *testing.T) {
	negative := []dnswire.Name{dnswire.MustName("lan"), dnswire.MustName("tie")}
	s := must(loadText(t, anchorText("signed.lan.", "A")+anchorText("tie.", "B"), Config{BuiltIn: true, Negative: negative}))
	for text, want := range map[string]string{
		".": ".", "www.example": ".", "plan": ".", "lan": "", "pc.lan": "", "a.b.signed.lan": "signed.lan.", "tie": "", "x.tie": "",
	} {
		name := dnswire.MustName(text)
		if zone, _, ok := s.Closest(name); zone.String() != want || ok != (want != "") {
			t.Errorf("%s: got %q, want %q", text, zone, want)
		}
		if n := testing.AllocsPerRun(10, func() { s.Closest(name) }); n != 0 {
			t.Errorf("%s: %v allocations", text, n)
		}
	}
}

func TestNegativeAnchorsAreBounded(t *testing.T) {
	var config Config
	for i := range 10_000 - 1 {
		config.Negative = append(config.Negative, dnswire.Root.Child(strconv.Itoa(i)))
	}
	s, err := Load(config)
	if err != nil {
		t.Fatal(err)
	}
	add := func(zone string) error { return s.AddNegative(dnswire.MustName(zone), day) }
	if last, over, renewed := add("last"), add("over"), add("last"); last != nil || over == nil || renewed != nil {
		t.Errorf("the last: %v; one more: %v; the last again: %v", last, over, renewed)
	}
}

func TestNegativeAnchorsAtRunTime(t *testing.T) {
	inWorld(t, "A", func(w *world) {
		lan, broken := dnswire.MustName("lan"), dnswire.MustName("broken.example")
		validated := func(zone dnswire.Name) bool { _, _, ok := w.store.Closest(zone); return ok }
		w.config.Negative = []dnswire.Name{lan}
		w.start()
		for i, err := range []error{
			w.store.AddNegative(broken, 0), w.store.AddNegative(broken, 8*day), w.store.AddNegative("", day),
			w.store.AddNegative(lan, day), w.store.RemoveNegative(lan), w.store.RemoveNegative(broken),
		} {
			if err == nil {
				t.Errorf("bad request %d was accepted", i)
			}
		}
		if w.store.AddNegative(broken, day) != nil || validated(broken) || w.store.RemoveNegative(broken) != nil || !validated(broken) {
			t.Error("adding and removing do not take effect")
		}

		if err := w.store.AddNegative(broken, time.Hour); err != nil {
			t.Fatal(err)
		}
		w.config.Previous, w.config.Negative = w.store, nil
		w.start()
		if got, want := w.store.NegativeAnchors(), []NegativeAnchor{{broken, epoch.Add(time.Hour)}}; !slices.Equal(got, want) {
			t.Errorf("after a reload: got %v, want %v", got, want)
		}
		w.after(time.Hour-time.Second, "A/A")
		if validated(broken) {
			t.Error("it expired early")
		}
		w.after(time.Second, "A/A")
		if !validated(broken) || !slices.Equal(w.changed, []dnswire.Name{broken}) {
			t.Errorf("after expiry: validated %t, changed %v", validated(broken), w.changed)
		}
	})
}
