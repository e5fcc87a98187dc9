package daemon

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/zone"
)

// everyKind returns a file of each kind that sotto.yaml can name.
func everyKind(t *testing.T) map[string]string {
	r := &rig{T: t, dir: t.TempDir()}
	r.certify("tls", "dns.example")
	read := func(path string) string {
		text, err := os.ReadFile(path)
		r.must(err)
		return string(text)
	}
	return map[string]string{
		"sotto.yaml": `resolver: {root-hints: hints}
dnssec: {trust-anchor-files: anchors}
forward:
  - {zone: Example, to: 192.0.2.53, nsk: pinned}
dnsenc: {key-files: private}
tls: {certificate: chain, key: key, ca-file: ca}
tsig-keys: {name: k, secret-file: tsig}
cookie-secret-file: cookies
rpz: {name: rpz, file: rules}
local: {zones: zone, hosts: hosts}
block:
  allow: [Bücher.example]
  lists: list
`,
		"hints":   ". 60 NS a.root.\na.root. 60 A 192.0.2.1\n",
		"anchors": ";; ANSWER SECTION:\n. 60 IN DS 7 13 2 (\n " + strings.Repeat("ab", 32) + " )\n",
		"zone":    "$ORIGIN lan.\n$INCLUDE part\nwww IN TXT \"é\" ; é\n",
		"part":    "@ 60 SOA ns admin 1 2 3 4 5\nnas A 10.0.0.1\n",
		"rules":   "@ SOA ns admin 1 2 3 4 5\nbad.example CNAME .\n",
		"hosts":   "10.0.0.2 pc.home\n10.0.0.3 bücher.home\n",
		"list":    "||xn--bcher-kva.example^\n0.0.0.0 ads.example\n",
		"tsig":    "key \"k\" {\n algorithm hmac-sha512;\n secret \"c2VjcmV0\";\n};\n",
		"cookies": strings.Repeat("ab", 16) + "\n",
		"pinned":  read("../../dnsenc/testdata/x25519.record"),
		"private": read("../../dnsenc/testdata/x25519.v1.nsk"),
		"chain":   strings.Repeat(read(r.path("tls.crt")), 2),
		"ca":      read(r.path("tls.crt")),
		"key":     read(r.path("tls.key")),
	}
}

func writeAll(tb testing.TB, files map[string]string) (dir string) {
	dir = tb.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	return dir
}

func loadFolder(dir string) (*Daemon, error) {
	cfg, err := config.Load(config.Sources{File: filepath.Join(dir, "sotto.yaml")})
	if err != nil {
		return nil, err
	}
	return New(cfg, Options{})
}

// understood describes what was made of [everyKind].
func understood(p *loadedConfig) string {
	_, anchors, _ := p.resolver.Anchors.Closest(dnswire.Root)
	text := fmt.Sprintf("%v %x %s %x %d %s %d %d", p.resolver.RootHints[0].Addrs, anchors[0][:6], p.resolver.Routes[0].Zone, p.resolver.Routes[0].NSKs[0][:4],
		p.keys[0].NSK().ID, p.certificate.Leaf().DNSNames, len(p.cookieSecrets), p.policyZones.Status()[0].Rules)
	for _, name := range []string{"nas.lan", "www.lan", "pc.home", "xn--bcher-kva.home", "ads.example", "xn--bcher-kva.example"} {
		v, _ := p.policy.Before(dnswire.Question{Name: dnswire.MustName(name), Type: dns.TypeANY})
		text += fmt.Sprint(" ", v.Blocked)
		if len(v.Answer) > 0 {
			text += ":" + strings.Fields(zone.Format(v.Answer[0]))[4]
		}
	}
	return text
}

const allUnderstood = `[192.0.2.1] 00070d02abab example. 5c90450c 1552958732 [dns.example] 1 1 ` +
	`false:10.0.0.1 false:"\195\169" false:10.0.0.2 false:10.0.0.3 true false`

func TestFilesMeanTheSameHoweverTheyAreSaved(t *testing.T) {
	clean := everyKind(t)
	replace := func(old, with string) func(string) string { return strings.NewReplacer(old, with).Replace }
	wide := func(order binary.AppendByteOrder, mark string) func(string) string {
		return func(text string) string {
			var b []byte
			for _, unit := range utf16.Encode([]rune(mark + text)) {
				b = order.AppendUint16(b, unit)
			}
			return string(b)
		}
	}
	for form, tc := range map[string]struct {
		save  func(string) string
		files string
	}{
		"clean":              {strings.Clone, ""},
		"CRLF":               {replace("\n", "\r\n"), ""},
		"CR":                 {replace("\n", "\r"), ""},
		"trailing blanks":    {replace("\n", " \t\n"), ""},
		"no final newline":   {strings.TrimSpace, ""},
		"byte-order mark":    {func(text string) string { return "\ufeff" + text }, ""},
		"UTF-16LE":           {wide(binary.LittleEndian, "\ufeff"), ""},
		"UTF-16BE":           {wide(binary.BigEndian, "\ufeff"), ""},
		"UTF-16 and no mark": {wide(binary.LittleEndian, ""), ""},
		"tabs":               {replace(" ", "\t"), "hints|anchors|zone|part|rules|hosts|list|tsig|pinned"},
		"upper case":         {strings.ToUpper, "hints|anchors|part|rules|hosts|list|cookies|pinned"},
		"no-break spaces":    {replace(" ", "\u00a0"), "hosts|list"},
		"indented":           {replace("\n", "\n  "), "hosts|list|tsig|private|chain|key|ca"},
	} {
		files := maps.Clone(clean)
		for name, text := range clean {
			if regexp.MustCompile(tc.files).MatchString(name) {
				files[name] = tc.save(text)
			}
		}
		d, err := loadFolder(writeAll(t, files))
		if err != nil {
			t.Errorf("%s: %v", form, err)
			continue
		}
		if got := understood(d.controller.state().config); got != allUnderstood {
			t.Errorf("%s:\n got %s\nwant %s", form, got, allUnderstood)
		}
		d.Close()
	}
}

func TestWrongFilesAreNamedWithTheCause(t *testing.T) {
	clean := everyKind(t)
	var packed bytes.Buffer
	gzip.NewWriter(&packed).Close()
	for name, text := range clean {
		spoilt := map[string]string{"web page": "<!DOCTYPE html>\n<h1>404 Not Found</h1>\n", "gzip": packed.String(), "folder": ""}
		switch name {
		case "hints", "anchors", "zone", "part", "rules", "tsig", "sotto.yaml":
			spoilt[`\d.*no-break space`] = strings.ReplaceAll(text, " ", "\u00a0")
		case "chain", "ca", "key", "private":
			spoilt[`\d: the PEM block`] = text[:len(text)-10]
		}
		for cause, text := range spoilt {
			files := maps.Clone(clean)
			files[name] = text
			dir := writeAll(t, files)
			if path := filepath.Join(dir, name); cause == "folder" && (os.Remove(path) != nil || os.Mkdir(path, 0o700) != nil) {
				t.Fatal("cannot make a folder")
			}
			if _, err := loadFolder(dir); !regexp.MustCompile("/" + name + ":.*" + cause).MatchString(fmt.Sprint(err)) {
				t.Errorf("%s: got %v, want %s", name, err, cause)
			}
		}
	}
}

func TestLooseRecordsOfOneNameAreBounded(t *testing.T) {
	for n, want := range map[int]string{1000: "<nil>", 1001: "entry 1001: a name can have at most 1000 records"} {
		d, err := loadFolder(writeAll(t, map[string]string{"sotto.yaml": numbered("local:\n records:\n - h TXT %d", n)}))
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%d records: got %v", n, err)
		}
		if err == nil {
			d.Close()
		}
	}
}

func numbered(text string, n int) string {
	var out strings.Builder
	for line := range strings.SplitSeq(text, "\n") {
		if !strings.Contains(line, "%") {
			fmt.Fprintln(&out, line)
			continue
		}
		for i := range n {
			fmt.Fprintf(&out, line+"\n", i+1)
		}
	}
	return out.String()
}
