package doctor

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"regexp"
	"runtime"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/testnet/daemontest"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

const world = `
-- zone example. --
www A 192.0.2.1
-- zone keyed.example. nsk --
-- zone mixed.example. --
-- zone 19.198.in-addr.arpa. --
-- servers --
ns.root.           198.19.1.1 2001:db8::1 .
ns1.keyed.example. 198.19.0.1 2001:db8::2 keyed.example.
ns1.mixed.example. 198.19.0.2 mixed.example. nsk=mlkem768-x25519
ns2.mixed.example. 198.19.0.3 mixed.example.
rev1.example.      198.19.0.5 19.198.in-addr.arpa.
rev2.example.      198.19.0.6 19.198.in-addr.arpa.
resolver.example.  198.19.0.4 recursive nsk
`

// A fixture is what a row may change before the doctor is called.
type fixture struct {
	*dnstest.World
	*daemon.Options
}

func noIPv6(s fixture) { s.SetUnroutable(netip.MustParsePrefix("::/0")) }

func clockAt(offset time.Duration) func(fixture) {
	return func(s fixture) { s.Now = func() time.Time { return time.Now().Add(offset) } }
}

func TestDiagnoses(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, tc := range []struct {
		name, zone, faults, set string
		change                  func(fixture)
		want                    string
		problems                int
	}{
		{name: "sound host", want: `(?s)ok +IPv4.*ok +IPv6.*ok +clock.*ok +trust anchors`},
		{name: "no IPv6 route", change: noIPv6, want: `note +IPv6: this host has no route.*\n.*resolver.ipv6: false`},
		{name: "IPv6 goes nowhere", faults: "2001:db8::1 silent", want: `note +IPv6: there is a route, but`},
		{name: "blocked", faults: "* silent", want: `IPv4: port 53 is blocked.*\n.*TLS`, problems: 2},
		{name: "TCP blocked", faults: "198.19.1.1 tcp silent", want: `IPv4: TCP port 53 is blocked`, problems: 1},
		{name: "intercepted", faults: "* intercept", change: noIPv6, want: `IPv4: port 53 is intercepted`, problems: 2},
		{name: "signatures stripped", faults: "* strip=RRSIG", want: `problem +DNSSEC: .*no signature`, problems: 1},
		{name: "clock ahead", change: clockAt(2 * year), want: `problem +clock: .*expired.*\n.*Set it`, problems: 1},
		{name: "clock behind", change: clockAt(-year), want: `problem +clock: .*not valid for`, problems: 1},
		{name: "clock never set", change: clockAt(-25 * year), faults: "* silent", want: `problem +clock: .*before this program`, problems: 3},
		{name: "stale anchors", change: func(s fixture) { s.Anchors = "" }, want: `problem +trust anchors: they are stale.*\n.*Update sotto`, problems: 1},
		{name: "validation off", set: "dnssec.validate=false", want: `note +DNSSEC`},
		{name: "forwarder", set: "forward=[{zone: ., to: [198.19.0.4]}]", faults: "ns.root. silent", want: `(?s)answers, sealed to reverse key.*ok +clock`},
		{name: "dead forwarder", set: "forward=[{zone: ., to: [198.19.0.4, 198.19.0.99]}]", want: `198.19.0.99:53 has its port closed`, problems: 1},

		{name: "delegation key", zone: "keyed.example", want: `ns1.keyed.example. \(198.19.0.1\): key \d+ \(x25519\) in the delegation; a sealed query works.*\nok .*2001:db8::2`},
		{name: "reverse key beside none", zone: "mixed.example", want: `at 2.0.19.198.in-addr.arpa.; a sealed query works, over tcp\nnote +ns2.*no key.*\n.*keygen nsk`},
		{name: "none where one is required", zone: "mixed.example", set: "privacy.require=mixed.example", want: `problem +ns2.*forbid clear text`, problems: 1},
		{name: "key not held", zone: "keyed.example", faults: "ns1.keyed.example. sealed unsealed=BADCRYPT", want: `does not hold it.*\n.*key-files`, problems: 2},
		{name: "envelopes dropped", zone: "keyed.example", faults: "198.19.0.1 sealed silent", want: `a sealed query fails: 198.19.0.1:53 does not answer`, problems: 1},
		{name: "lame", zone: "keyed.example", faults: "198.19.0.1 rcode=REFUSED", want: `opens, but the server answers REFUSED`, problems: 1},
		{name: "reverse key not served", zone: "mixed.example", faults: "ns1.mixed.example. type=NSK rcode=REFUSED", want: `does not answer for it.*\n.*reverse-from`, problems: 1},
		{name: "key at the apex", zone: "mixed.example", faults: `ns2.mixed.example. type=NSK name=mixed.example. answer="mixed.example. TYPE65358 \# 1 00"`, want: `own apex is ignored`, problems: 1},
		{name: "bogus delegation key", zone: "keyed.example", faults: "ns.example. corrupt=NSK", want: `problem +delegation of keyed.example.: .*does not verify`, problems: 1},
		{name: "untestable address", zone: "keyed.example", change: noIPv6, want: `note .*2001:db8::2.*not tested`},
		{name: "barred address", zone: "keyed.example", set: "resolver.do-not-query=2001:db8::2", want: `note .*2001:db8::2.*not tested.*do-not-query`},
		{name: "parent that refers", zone: "mixed.example", faults: "ns.example. type=NSK as-type=A", want: `^ok +delegation of mixed.example.: it has no key`},
		{name: "parent that refers, and promises a key", zone: "keyed.example", faults: "ns.example. type=NSK as-type=A\nns.example. corrupt=NSK", want: `^problem +delegation`, problems: 1},
		{name: "no word without DNSENC", zone: "example", want: `asked without a seal\n.*\n.*\n$`},
		{name: "settled delegation key", zone: "keyed.example", want: `ok +next step at keyed.example.: settled: each server of example. has key \d+, with a TTL of 1h\n.*leave key-files 1h from now`},
		{name: "settled reverse key", zone: "mixed.example", want: `in-addr.arpa.\nok +next step at 2.0.19.198.in-addr.arpa.: settled: each server of 19.198.in-addr.arpa. has key`},
		{name: "reverse zone behind", zone: "mixed.example", faults: "rev2.example. type=NSK rcode=NXDOMAIN", want: `note +next step at 2.0.*: wait, .*rev1.* gives key \d+; rev2.* gives no key`},
		{name: "reverse server down", zone: "mixed.example", faults: "rev2.example. silent", want: `note +next step at 2.0.*: wait, .*rev2.* gives no usable reply`},
		{name: "old copy at the front", zone: "mixed.example", faults: "rev1.example.,rev2.example. type=NSK rcode=NXDOMAIN", want: `wait, since .* has no key, but the server itself gives key`},
		{name: "withdrawn", zone: "mixed.example", faults: "* type=NSK under=arpa. rcode=NXDOMAIN", want: `next step at 2.0.*: settled: .* has no key\n.*denial for 5m.\n.*front in place`},
		{name: "no step past a failure", zone: "keyed.example", faults: "198.19.0.1 sealed unsealed=REFUSED", want: `note +next step at keyed.example.: mend`, problems: 1},
		{name: "not a zone", zone: "www.example", want: `not a zone`, problems: 1},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(30 * year) // the bubble's clock starts in 2000
				spec := dnstest.Parse([]byte(world))
				spec.Faults = tc.faults
				w := dnstest.Start(t, spec)
				opts := daemontest.In(w)
				if tc.change != nil {
					tc.change(fixture{w, &opts})
				}
				d := newDoctor(t, opts, tc.set)
				var report Report
				if tc.zone == "" {
					report = d.Host(t.Context())
				} else {
					report = d.Zone(t.Context(), dnswire.MustName(tc.zone))
				}
				expect(t, report, tc.want, tc.problems)
			})
		})
	}
}

func newDoctor(t *testing.T, opts daemon.Options, set string) *Doctor {
	var sources config.Sources
	if set != "" {
		sources.Set = []string{set}
	}
	cfg, err := config.Load(sources)
	if err != nil {
		t.Fatal(err)
	}
	cfg.Listen.DNS = nil
	d, err := New(cfg, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	d.system = fstest.MapFS{}
	return d
}

func expect(t *testing.T, report Report, want string, problems int) {
	t.Helper()
	found := 0
	for _, f := range report {
		if f.Level == Problem && f.Remedy != "" {
			found++
		}
	}
	if !regexp.MustCompile(want).MatchString(report.String()) || found != problems || (report.Err() != nil) != (problems > 0) {
		t.Errorf("want %s and %d problems with remedies; got\n%s", want, problems, report)
	}
}

// A changingTable is a system in which the first reading of the UDP sockets misses them.
type changingTable struct {
	fstest.MapFS
	read bool
}

func (c *changingTable) ReadFile(name string) ([]byte, error) {
	if name == "proc/net/udp" && !c.read {
		c.read = true
		return nil, nil
	}
	return c.MapFS.ReadFile(name)
}

func TestWhoHoldsThePort(t *testing.T) {
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	addr := netip.MustParseAddrPort(socket.LocalAddr().String())
	table := fmt.Sprintf("  sl  local_address\n 1: %08X:%04X 00000000:0000 07 0:0 0:0 0 991 0 4711 2\n",
		binary.NativeEndian.Uint32(addr.Addr().AsSlice()), addr.Port())
	system := func(name string, visible bool) fstest.MapFS {
		files := fstest.MapFS{
			"proc/net/udp":   {Data: []byte(table)},
			"proc/42/comm":   {Data: []byte(name + "\n")},
			"proc/42/status": {Data: []byte("Name:\nUid:\t991\t991\n")},
		}
		if visible {
			files["proc/42/fd/3"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("socket:[4711]")}
		}
		return files
	}
	d := newDoctor(t, daemon.Options{}, "")
	d.cfg.Listen.DNS = []netip.AddrPort{addr}
	for _, tc := range []struct {
		system   fs.FS
		want     string
		problems int
	}{
		{system("dnsmasq", true), `dnsmasq \(process 42\) holds it`, 1},
		{system("\x1b[2J", true), `\\x1b\[2J \(process 42\)`, 1},
		{system("systemd-resolve", false), `(?s)systemd-resolved's stub.*DNSStubListener=no`, 1},
		{system("sotto", false), `sotto \(process 42\) is serving there`, 0},
		{&changingTable{MapFS: system("dnsmasq", true)}, `dnsmasq \(process 42\) holds it`, 1},
		{fstest.MapFS{}, `another program holds it\n.*lsof`, 1},
	} {
		d.system = tc.system
		expect(t, d.ports(), tc.want, tc.problems)
	}
	if runtime.GOOS == "linux" {
		d.system = os.DirFS("/")
		expect(t, d.ports(), fmt.Sprintf(`\(process %d\) holds it`, os.Getpid()), 1)
	}
}

func TestWhomProgramsAsk(t *testing.T) {
	d := newDoctor(t, daemon.Options{}, "")
	d.cfg.Listen.DNS = config.Default().Listen.DNS
	for _, tc := range [][3]string{
		{"# nameserver 10.0.0.1\nnameserver 127.0.0.1", "", `^ok .*where sotto listens`},
		{"nameserver 10.0.0.1\r\nnameserver 127.0.0.1", "", `^note .*10.0.0.1, not sotto`},
		{"nameserver 127.0.0.53", "nameserver 10.0.0.1", `(?s)^note .*stub, which does not.*Domains=~\.`},
		{"nameserver 127.0.0.53", "nameserver ::1", `^ok .*stub, which asks sotto`},
		{"nameserver\n\xff", "", `^$`},
	} {
		d.system = fstest.MapFS{"etc/resolv.conf": {Data: []byte(tc[0])}, "run/systemd/resolve/resolv.conf": {Data: []byte(tc[1])}}
		expect(t, d.systemResolver(), tc[2], 0)
	}
}
