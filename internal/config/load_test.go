package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// parse loads text as if it were the file /s/c.yaml.
func parse(text string) (*Config, error) {
	c := Default()
	d := newDecoder(c)
	d.textOnly = true
	d.readWithIncludes(c, "/s/c.yaml", append([]byte{}, text...))
	return c, d.finish(c)
}

func sameSettings(a, b *Config) bool {
	x, y := *a, *b
	x.Origins, y.Origins = Origins{}, Origins{}
	x.Covert, y.Covert = Covert{}, Covert{} // the whole range has two values
	return reflect.DeepEqual(x, y) && a.Covert.Types.String() == b.Covert.Types.String()
}

func valueOf(c *Config, key string) string {
	s, _ := newDecoder(c).find(key)
	return fmt.Sprint(s.value)
}

var spellings = []struct{ text, key, want string }{
	{"", "cache.size", "auto"},
	{"---\n# nothing\ncache:\n---\n", "cache.max-ttl", "24h0m0s"},
	{`cache: {"size": "512MiB"}`, "cache.size", "512MiB"},
	{"cache: {size: 1.5 gib}", "cache.size", "1536MiB"},
	{"cache: {size: 1MB}", "cache.size", "1000000B"},
	{"cache: {size: 64m}", "cache.size", "64MiB"},
	{"cache: {max-ttl: 1d12h}", "cache.max-ttl", "36h0m0s"},
	{"cache: {max-ttl: 610s, serve-stale: 0}", "cache.max-ttl", "10m10s"},
	{"cache: {prefetch: No}", "cache.prefetch", "false"},
	{"privacy: {policy: off}", "privacy.policy", "off"},
	{"log: {level: WARN}", "log.level", "warn"},
	{"covert: {types: 61441}", "covert.types", "61441-61441"},
	{"limits: {depth: 010}", "limits.depth", "10"},
	{"listen: {dns: 192.0.2.1}", "listen.dns", "[192.0.2.1:53]"},
	{`listen: {dns: ["::1", "[::2]", ":54", "localhost:55"]}`, "listen.dns", "[[::1]:53 [::2]:53 0.0.0.0:54 127.0.0.1:55]"},
	{"access:\n  allow:\n", "access.allow", "[]"},
	{"access: {allow: &lan [10.0.0.0/8], status-page: *lan}", "access.status-page", "[10.0.0.0/8]"},
	{"block: {allow: [Bücher.Example, .]}", "block.allow", "[xn--bcher-kva.example. .]"},
	{`block: {lists: [a.txt, ../b, /c, "https://x.example/l?a=b"]}`, "block.lists", "[{/s/a.txt false} {/b false} {/c false} {https://x.example/l?a=b false}]"},
	{"local: {zones: [a.zone, {name: b, file: b.zone}]}", "local.zones", "[{ /s/a.zone} {b. /s/b.zone}]"},
	{"dnssec: {disabled-algorithms: [rsasha1, 7]}", "dnssec.disabled-algorithms", "[5 7]"},
	{`resolver: {fallback: [192.0.2.1, "192.0.2.2:53", "tls://192.0.2.3"], upstream-port: 5300}`, "resolver.fallback", "[192.0.2.1:5300 192.0.2.2:53 tls://192.0.2.3]"},
}

func TestSpellings(t *testing.T) {
	for _, tc := range spellings {
		if c, err := parse(tc.text); err != nil {
			t.Errorf("%q: %v", tc.text, err)
		} else if got := valueOf(c, tc.key); got != tc.want {
			t.Errorf("%q: %s is %s, want %s", tc.text, tc.key, got, tc.want)
		}
	}
}

var mistakes = []struct{ text, want string }{
	{"cache:\n  prefech: true", `2: cache: unknown key "prefech"; did you mean "prefetch"?`},
	{"cache:\nprefetch: true", `2: unknown key "prefetch"; it belongs in the top-level section "cache"`},
	{"cache.size: 1GiB", `1: unknown key "cache.size"; write no dots, and put "size" in the top-level section "cache"`},
	{"cache: {shared.timeout: 1s}", `1: cache: unknown key "shared.timeout"; write no dots, and put "timeout" in the section "shared" in the top-level section "cache"`},
	{"views: [{name: a, forward: []}]", `1: views[0]: unknown key "forward"; it belongs at the top level. The keys here are name, clients,`},
	{"views: [{name: a, block: {refresh: 1h}}]", `1: views[0].block: unknown key "refresh"; it belongs in the top-level section "block"`},
	{"log: {state-dir: /a}", `1: log: unknown key "state-dir"; it belongs at the top level.`},
	{"to: 10.0.0.1", `1: unknown key "to"; it belongs in an item of "forward".`},
	{"log: {verbosity: 1}", `1: log: unknown key "verbosity"; the nearest is`},
	{"log: {}\n\nlog: {}", "3: log: already given on line 1"},
	{"log: {}\n---\ncache: {}", "2: a second YAML document"},
	{"log:\n  level:\u00a0info\n  format: json", "2: this line holds a no-break space"},
	{`state-dir: "C:\Users\me"`, "1: within double quotes"},
	{`state-dir: "C:\sotto"`, "1: within double quotes"},
	{`state-dir: "C:\temp"`, "1: state-dir: within double quotes"},
	{"log:\n\u00a0\u00a0level: info", "2: this line holds a no-break space"},
	{"log:\n  level:\u00a0info", "2: log: this line holds a no-break space"},
	{"state-dir: /var/lib/sotto\u00a0", "1: state-dir: this line holds a no-break space"},
	{"state-dir: “/var/lib/sotto”", "1: state-dir: this line holds a curly quote"},
	{"local: {records: [bücher.example A 10.0.0.1]}", "1: local.records[0]: 'ü' is not ASCII"},
	{"local: {records: [$GENERATE 1-9 a$ A 10.0.0.$]}", "1: local.records[0]: $GENERATE belongs in a file"},
	{"```yaml\nlog: {}", "1: this is a Markdown fence"},
	{"log:\n\tlevel: info", "2: YAML does not allow tabs"},
	{"listen:\n  dns:\n    - [::1]:53", "3: YAML takes \"[\""},
	{"listen:\n  dns: [127.0.0.1:53, [::1]:53]", "2: YAML takes \"[\""},
	{"log: {}\n# caf\xe9\n", "2: this line is not UTF-8"},
	{"log:\n  level: 'info\n", "2: not valid YAML"},
	{"log:\n  level:info", `1: log: expected lines of "key: value"`},
	{"- a", `1: expected lines of "key: value"`},
	{"state-dir: !secret x", `1: state-dir: YAML takes "!secret" for a tag`},
	{"state-dir: [a]", "1: state-dir: takes one value"},
	{"state-dir: ~/x", `1: state-dir: "~" is not expanded`},
	{"tls:\n  key: |\n    -----BEGIN hunter2\n", "2: tls.key: write the name of a file"},
	{"cache:\n  prefetch:", `2: cache.prefetch: "" is neither true nor false`},
	{"cache: {size: 256}", "1: cache.size: 256 is out of range"},
	{"cache: {size: 0}", "1: cache.size: 0 is out of range"},
	{"cache: {size: lots}", `1: cache.size: "lots" is not a size`},
	{"cache: {min-ttl: 60}", `1: cache.min-ttl: "60" is not a duration`},
	{"cache: {min-ttl: -1s}", `1: cache.min-ttl: "-1s" is not a duration`},
	{"cache: {max-ttl: 400d}", "1: cache.max-ttl: 400d is too long"},
	{"cache:\n  min-ttl: 2d", "2: cache.min-ttl: 48h is above cache.max-ttl, 24h"},
	{"limits: {time: 0s}", "1: limits.time: 0s is too short"},
	{"limits: {depth: 0}", `1: limits.depth: "0" will not do; write a whole number from 1 to 100`},
	{"resolver: {upstream-port: 65536}", `1: resolver.upstream-port: "65536" will not do; write a whole number from 1 to 65535`},
	{"resolver: {ipv4: false, ipv6: false}", "1: resolver.ipv6: with resolver.ipv4 off too"},
	{"dnsenc: {method: 3}", `1: dnsenc.method: "3" is not known here; write one of 1, 2`},
	{"access:\n  allow:\n    - loopback\n    - 10.0.0.0/33", `4: access.allow[1]: "10.0.0.0/33" is not a network`},
	{"access:\n  allow:\n    -\n", "3: access.allow[0]: this item is empty"},
	{"access: {allow: privat}", `1: access.allow[0]: "privat" is not a network; write a prefix`},
	{"access: {allow: nets.txt}", `1: access.allow[0]: "nets.txt" is not a network; for a file of them, write file:nets.txt`},
	{"access: {allow: 'file:'}", `1: access.allow[0]: write a file's name`},
	{"access: {allow: 'file:n.txt'}", "1: access.allow[0]: these settings must stand alone"},
	{"include: other.yaml", "1: include[0]: these settings must stand alone"},
	{"edns: {client-size: 511}", `1: edns.client-size: "511" will not do; write a whole number from 512 to 4096`},
	{"forward: {zone: a, to: 10.0.0.1, nsk: k, fallback: true}", "1: forward[0].fallback: would send in clear text"},
	{"resolver-info: {enabled: true, url: 'http://a.example/'}", "1: resolver-info.url: write a public URL"},
	{"listen: {admin: 127.0.0.1}", `1: listen.admin: "127.0.0.1" is not an address and port`},
	{"listen: {admin: '127.0.0.1:53'}", "1: listen.admin: 127.0.0.1:53 is already in listen.dns"},
	{"listen: {dns: [10.0.0.1, '10.0.0.1:53']}", "1: listen.dns[1]: 10.0.0.1:53 is already in listen.dns"},
	{"listen: {dns: []}", "1: listen.dns: there is nowhere to listen"},
	{"rpz:\n- {name: a, file: a, action: block}", "2: rpz[0].action: \"block\" is not an action"},
	{"rpz:\n- {name: a, file: a, action: cname}", `2: rpz[0].action: "cname" is not an action`},
	{"rpz:\n- {name: a, file: a, action: cname 192.0.2.1}", `2: rpz[0].action: "cname" takes the name of a host`},
	{"rpz:\n- {name: a, file: a, action: cname rpz-drop.}", "2: rpz[0].action: rpz-drop. has a meaning only inside a zone"},
	{"rpz:\n- {name: a, file: a, ede: 4}", `2: rpz[0].ede: "4" will not do; write a whole number from 15 to 17`},
	{"rpz:\n- {name: a, file: a, text: \"a\\nb\"}", "2: rpz[0].text: must fit"},
	{"rpz:\n- {name: a, url: 'http://a.example/'}", "2: rpz[0].url: write a URL that begins with https://"},
	{"rpz:\n- {name: a, file: a, url: 'https://a.example/'}", "2: rpz[0].url: a zone has one source"},
	{"listen:\n  http3: [10.0.0.1]", "2: listen.http3: needs a certificate"},
	{"listen:\n  quic: [10.0.0.1]", "2: listen.quic: needs a certificate"},
	{"tls: {certificate: c.pem}", "1: tls.certificate: needs its private key"},
	{"forward:\n  - zone: a", `2: forward[0]: "to" is missing`},
	{"forward:\n  - {zone: a, to: 10.0.0.1}\n  - {zone: A., to: 10.0.0.2}", "3: forward[1]: the zone a. has an earlier entry"},
	{"forward: [{zone: a, to: 'https://me:hunter2@dns.example/'}]", `1: forward[0].to[0]: a forwarder takes no "@"`},
	{"block: {lists: ['https://me:hunter2@x.example/']}", "1: block.lists[0].source: a URL here takes no user or password"},
	{"block: {lists: ['http://x.example/']}", "1: block.lists[0].source: write a file's name, or a URL"},
	{"block: {allow: ['*.example']}", `1: block.allow[0]: "*.example" is not a zone; write "example"`},
	{"block: {allow: a.example b.example}", `1: block.allow[0]: "a.example b.example" is not a domain name`},
	{"privacy: {require: [10.0.0.0/8]}", `1: privacy.require[0]: "10.0.0.0/8" is an address`},
	{"listen: {dns: '127.0.0.1#5335'}", `1: listen.dns[0]: "127.0.0.1#5335" is not an address and port; put a colon before the port: "127.0.0.1:5335"`},
	{"listen: {admin: '::1@8080'}", `1: listen.admin: "::1@8080" is not an address and port; put a colon before the port: "[::1]:8080"`},
	{"privacy: {require: a, exempt: a}", "1: privacy.exempt[0]: a. is in privacy.require too"},
	{"local: {records: [nas LOC 91 N 4 E 0]}", `1: local.records[0]: "nas LOC 91 N 4 E 0" is not a record; write a name, a type and data, as "nas.home.arpa. A 192.168.1.5" (nas. LOC: bad LOC Position: "91"`},
	{"local: {records: [nas 10.0.0.1]}", `1: local.records[0]: "nas 10.0.0.1" is not a record`},
}

func TestMistakesNameLineAndRemedy(t *testing.T) {
	for _, tc := range mistakes {
		_, err := parse(tc.text)
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "/s/c.yaml:"+tc.want) || strings.Contains(got, "\n") || strings.Contains(got, "hunter2") {
			t.Errorf("%q:\n got %s\nwant /s/c.yaml:%s", tc.text, got, tc.want)
		}
	}
}

func TestNetworkAsZoneIsToldItsReverseZone(t *testing.T) {
	for text, want := range map[string]string{
		"192.168.1.0/24":  "its reverse zone is 1.168.192.in-addr.arpa",
		"10.1.2.3/8":      "its reverse zone is 10.in-addr.arpa",
		"192.0.2.7":       "its reverse zone is 7.2.0.192.in-addr.arpa",
		"0.0.0.0/0":       "its reverse zone is in-addr.arpa",
		"fd12:3456::/32":  "its reverse zone is 6.5.4.3.2.1.d.f.ip6.arpa",
		"172.16.0.0/12":   "its reverse zones are the 16 from 16.172.in-addr.arpa to 31.172.in-addr.arpa",
		"fc00::/7":        "its reverse zones are the 2 from c.f.ip6.arpa to d.f.ip6.arpa",
		"192.168.1.64/26": "it is part of 192.168.1.0/24, whose reverse zone is 1.168.192.in-addr.arpa",
	} {
		if _, err := parse(fmt.Sprintf("forward: [{zone: %q, to: 10.0.0.1}]", text)); !strings.HasSuffix(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	if _, err := parse("block: {allow: [private, 0/26.2.0.192.in-addr.arpa]}"); err != nil {
		t.Errorf("names that only look like networks: %v", err)
	}
}

func TestWorkAndReportAreBounded(t *testing.T) {
	_, err := parse("access: {allow: [" + strings.Repeat("x,", 1000) + "]}")
	if lines := strings.Count(fmt.Sprint(err), "\n"); lines != maxMistakes {
		t.Errorf("%d lines of mistakes", lines+1)
	}
	d := newDecoder(Default())
	d.values = maxValues - 1000 // as if other sections came first
	d.readText("c.yaml", []byte("forward: [&f {zone: a, to: ["+strings.Repeat("10.0.0.1,", 40)+"]}"+strings.Repeat(",*f", 40)+"]"))
	if len(d.mistakes) != 1 || !strings.Contains(d.err().Error(), "1000000 values; move long lists") {
		t.Errorf("aliases for too many values: %v", d.err())
	}
	zones := "rpz:\n"
	for i := range 257 {
		zones += fmt.Sprintf("- {name: z%d, file: f}\n", i)
	}
	for want, text := range map[string]string{
		"more than 64 MiB": "dnssec: {private-algorithms: [&a {use: a, id: " + strings.Repeat("x", 1<<16) + "}" + strings.Repeat(",*a", 1<<10) + "]}",
		"1002: views: has 1001 items, and the limit is 1000": "views:\n" + strings.Repeat("- {}\n", 1001),
		"lines and commas":           "block: {allow: [" + strings.Repeat("a,", maxValues+1) + "]}",
		"257 policy zones":           zones,
		"max depth":                  "log: " + strings.Repeat("[", 10_001),
		"takes one value":            "access: {allow: &a [*a]}",
		"too long for a domain name": "block: {allow: " + strings.Repeat("é", 1000) + "}",
	} {
		if _, err := parse(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %.200v, want %q", err, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		"forward: {zone: ., to: 'tls://10.0.0.1', fallback: true}": "in clear text",
		"privacy: {policy: strict}":                                "1: privacy.policy: strict refuses",
		"dnssec: {built-in-anchors: false}":                        "there is no trust anchor",
		"access: {allow: []}":                                      "every client is refused",
		"forward: {zone: ., to: 127.0.0.1}":                        "1: forward[0].to[0]: 127.0.0.1:53 is this resolver",
	} {
		c, err := parse(text)
		if got := fmt.Sprint(errors.Join(c.Warnings()...)); err != nil || !strings.Contains(got, want) {
			t.Errorf("%q: got %s and %v, want %q", text, got, err, want)
		}
	}
}

func TestWhatWasGivenIsKnown(t *testing.T) {
	c, err := parse("listen: {admin: ':8053'}\nforward:\n- {zone: a, to: 10.0.0.1}\n- {zone: b, to: 10.0.0.1, validate: false, recursive: false}")
	if err != nil {
		t.Fatal(err)
	}
	a, b := c.Forward[0], c.Forward[1]
	if c.Given("listen.dns") || !c.Given("listen.admin") || a.Validate != nil || a.Stub() || *b.Validate || !b.Stub() {
		t.Errorf("got %+v", c)
	}
	if got, want := c.Errorf("forward[1].nsk", "missing").Error(), "/s/c.yaml:4: forward[1].nsk: missing"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDefaultFileIsOptional(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sotto.yaml")
	if c, err := Load(Sources{DefaultFile: path}); err != nil || c.File() != "" {
		t.Errorf("without the file: %v", err)
	}
	if _, err := Load(Sources{File: path}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a named file that is missing: %v", err)
	}
	if err := os.WriteFile(path, []byte("\ufefflog:\r\n  format: json"), 0o600); err != nil {
		t.Fatal(err)
	}
	if c, err := Load(Sources{DefaultFile: path}); err != nil || c.Log.Format != "json" {
		t.Errorf("with the file: %v", err)
	}
}

func TestAssignments(t *testing.T) {
	for _, tc := range []struct{ text, key, want string }{
		{"log.level=debug cache.size=1GiB", "cache.size", "1GiB"},
		{"access.allow=10.0.0.0/8,private,log.level=debug", "access.allow", "[10.0.0.0/8 private]"},
		{"log.level=debug;\n listen.dns=[::1]:54, 10.0.0.1\n", "listen.dns", "[[::1]:54 10.0.0.1:53]"},
		{"resolver.fallback=tls://10.0.0.1#dns.example", "resolver.fallback", "[tls://10.0.0.1#dns.example]"},
		{`local.records=a. TXT "x, y=1" log.level=warn`, "local.records", `[a. TXT "x, y=1"]`},
		{"cache={size: 1GiB, prefetch: false} cache.size=2GiB", "cache.prefetch", "false"},
		{"access.status-page=", "access.status-page", "[]"},
	} {
		c, err := Load(Sources{Getenv: func(name string) string { return map[string]string{"SOTTO_SET": tc.text}[name] }})
		if err != nil {
			t.Errorf("%q: %v", tc.text, err)
		} else if got := valueOf(c, tc.key); got != tc.want {
			t.Errorf("%q: %s is %s, want %s", tc.text, tc.key, got, tc.want)
		}
	}
}

// FuzzLoad checks that any text, as a file or as SOTTO_SET, either fails with a place, or gives
// settings that print and load again unchanged.
func FuzzLoad(f *testing.F) {
	f.Add("forward=[{zone: ., to: ['quic://[::1]:1#a']}] state-dir=x;log.level=warn")
	f.Add("state-dir=\xee")
	for _, text := range examples(f) {
		f.Add(text)
	}
	for _, tc := range spellings {
		f.Add(tc.text)
	}
	for _, tc := range mistakes {
		f.Add(tc.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		check := func(c *Config, err error, place string) {
			if err != nil {
				if !strings.HasPrefix(err.Error(), place) && !strings.Contains(text, "file") { // which has its own lines
					t.Errorf("no place in %q", err)
				}
				return
			}
			var printed strings.Builder
			if err := Print(&printed, c); err != nil {
				t.Fatal(err)
			}
			if strings.Contains(printed.String(), "HIDDEN") { // a token, or the query of a URL
				return
			}
			if again, err := parse(printed.String()); err != nil || !sameSettings(c, again) {
				t.Errorf("%v after printing\n%s", err, &printed)
			}
		}
		c, err := parse(text)
		check(c, err, "/s/c.yaml:")
		c, err = Load(Sources{Getenv: func(name string) string { return map[string]string{"SOTTO_SET": text}[name] }})
		check(c, err, "SOTTO_SET:")
	})
}
