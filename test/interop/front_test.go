//go:build interop

package interop

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/layout"
)

const (
	allowAll = "front: {transfer: {allow: loopback}, notify: {allow: loopback}, update: {allow: loopback}}\n"
	withKeyK = "tsig-keys: [{name: k, secret-file: k.key}]\n"

	manyHosts = "$GENERATE 1-4000 host$ TXT some-text-$\n"
)

// newFrontBench starts a backend. Its zone is signed if it is not to be updated.
func newFrontBench(t *testing.T, kind backendKind, records string, signed, proxied bool) bench {
	b := newBench(t)
	b.write("k.key", `key "k" { algorithm hmac-sha256; secret "`+authSecret+`"; };`)
	var text strings.Builder
	for line := range strings.Lines(authPublic + records) {
		if line != manyHosts {
			text.WriteString(line)
			continue
		}
		for i := range 4000 { // not every server knows $GENERATE
			fmt.Fprintf(&text, "host%d TXT some-text-%[1]d\n", i)
		}
	}
	b.write("backend.zone", text.String())
	if signed {
		b.run("sotto sign --origin example --key " + b.run("sotto keygen dnssec --ksk example") + " -o signed.zone backend.zone")
		b.run("mv signed.zone backend.zone")
	}
	kind.start(b, proxied)
	return b
}

// startFront returns the same bench with OURS standing for the new front.
func (b bench) startFront(name, settings string) bench {
	b.ours = b.freePort()
	b.write(name+".yaml", "listen: {dns: 127.0.0.1:OURS}\nbackend: 127.0.0.1:THEIRS\n"+settings)
	b.startAs(name, b.sotto, "auth", "-c", name+".yaml")
	b.until(digOurs+"example SOA", "admin.example.")
	return b
}

// frontTable has requests of every sort, sound and not.
func frontTable() map[string][]byte {
	table := map[string][]byte{}
	type change = func(*dns.Msg)
	add := func(what, name string, qtype uint16, changes ...change) []byte {
		m := new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, false)
		for _, change := range changes {
			change(m)
		}
		wire, err := m.Pack()
		if t := m.IsTsig(); t != nil {
			wire, _, err = dns.TsigGenerate(m, authSecret, "", false)
		}
		if err != nil {
			panic(err)
		}
		table[what] = wire
		return wire
	}
	option := func(code uint16, data string) change {
		return func(m *dns.Msg) {
			m.IsEdns0().Option = append(m.IsEdns0().Option, &dns.EDNS0_LOCAL{Code: code, Data: []byte(data)})
		}
	}
	size := func(n uint16) change { return func(m *dns.Msg) { m.IsEdns0().SetUDPSize(n) } }
	class := func(c uint16) change { return func(m *dns.Msg) { m.Question[0].Qclass = c } }
	sign := func(key string, age int64) change {
		return func(m *dns.Msg) { m.SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()-age) }
	}
	do := func(m *dns.Msg) { m.IsEdns0().SetDo() }
	noEDNS := func(m *dns.Msg) { m.Extra = nil }

	for _, name := range []string{"example.", "wWw.ExAmPlE.", "no.example.", "a.wild.example.", "alias.example.", "x.old.example.", "x.child.example.", "big.example.", "other.", "."} {
		for _, qtype := range []uint16{dns.TypeA, dns.TypeTXT, dns.TypeDS, dns.TypeANY} {
			add(fmt.Sprint(name, " ", qtype), name, qtype, noEDNS)
			add(fmt.Sprint(name, " ", qtype, " with DO"), name, qtype, do)
		}
	}
	for _, qtype := range []uint16{0, dns.TypeOPT, dns.TypeRRSIG, dns.TypeTKEY, dns.TypeTSIG, dns.TypeMAILA, 61439, 65535} {
		add(fmt.Sprint("type ", qtype), "www.example.", qtype)
	}
	for _, n := range []uint16{0, 512, 900, 4096} {
		add(fmt.Sprint("size ", n), "medium.example.", dns.TypeTXT, size(n))
	}
	for _, name := range []string{"id.server.", "version.bind.", "hostname.bind.", "nonsense."} {
		add("CHAOS "+name, name, dns.TypeTXT, class(dns.ClassCHAOS))
	}
	for opcode := 1; opcode < 15; opcode++ {
		add(fmt.Sprint("opcode ", opcode), "example.", dns.TypeSOA, func(m *dns.Msg) { m.Opcode = opcode })
	}
	for what, change := range map[string]change{
		"subnet": option(dns.EDNS0SUBNET, "\x00\x01\x18\x00\xc6\x33\x64"), "bad subnet": option(dns.EDNS0SUBNET, "\x00\x09\x18"),
		"NSID": option(dns.EDNS0NSID, ""), "expire": option(dns.EDNS0EXPIRE, ""), "keepalive": option(dns.EDNS0TCPKEEPALIVE, ""),
		"padding": option(dns.EDNS0PADDING, strings.Repeat("\x00", 900)), "unknown option": option(65001, "x"),
		"cookie": option(dns.EDNS0COOKIE, "a cookie"), "short cookie": option(dns.EDNS0COOKIE, "a"),
		"EDNS 1": func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }, "EDNS flags": func(m *dns.Msg) { m.IsEdns0().SetZ(0x40) },
		"no RD": func(m *dns.Msg) { m.RecursionDesired = false }, "a response": func(m *dns.Msg) { m.Response = true },
		"AD and CD": func(m *dns.Msg) { m.AuthenticatedData, m.CheckingDisabled = true, true },
		"odd flags": func(m *dns.Msg) { m.Zero, m.Authoritative, m.RecursionAvailable = true, true, true },
		"TC":        func(m *dns.Msg) { m.Truncated = true }, "an rcode": func(m *dns.Msg) { m.Rcode = 5 },
		"class ANY": class(dns.ClassANY), "class 0": class(0),
		"two questions": func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) },
		"two OPTs":      func(m *dns.Msg) { m.Extra = append(m.Extra, m.Extra[0]) },
		"no question":   func(m *dns.Msg) { m.Question = nil },
		"signed":        sign("k.", 0), "signed long ago": sign("k.", 9999), "an unknown key": sign("other.", 0),
	} {
		add(what, "www.example.", dns.TypeA, change)
	}
	add("only a cookie", ".", 0, option(dns.EDNS0COOKIE, "a cookie"), func(m *dns.Msg) { m.Question = nil })
	add("signed and too large", "big.example.", dns.TypeTXT, sign("k.", 0))
	add("signed NXDOMAIN", "no.example.", dns.TypeA, do, sign("k.", 0))
	add("AXFR of no zone", "other.", dns.TypeAXFR)
	add("IXFR without an SOA", "example.", dns.TypeIXFR)
	add("IXFR when current", ".", 0, func(m *dns.Msg) { m.SetIxfr("example.", 1, ".", ".") })
	add("a forged signature", "www.example.", dns.TypeA, sign("k.", 0))[len(table["signed"])-10] ^= 1

	sound := add("sound", "www.example.", dns.TypeA)
	for _, n := range []int{5, 12, 16, 27, len(sound) - 2} {
		table[fmt.Sprint("cut at ", n)] = sound[:n]
	}
	table["bytes at the end"] = append(bytes.Clone(sound), "junk"...)
	table["a looping name"] = append(bytes.Clone(sound[:12]), 0xC0, 12, 0, 1, 0, 1)
	return table
}

// timelessReply returns the reply without the parts that tell the time, or says that there is none.
func timelessReply(network, port string, request []byte) string {
	conn, err := net.Dial(network, "127.0.0.1:"+port)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(2 * time.Second))
	reply, n := make([]byte, dns.MaxMsgSize), 0
	if network == "udp" {
		_, _ = conn.Write(request) // a failure shows in the read
		n, err = conn.Read(reply)
		reply = reply[:n]
	} else {
		_, _ = conn.Write(transport.AppendFrame(nil, request))
		reply, err = transport.ReadFrame(conn)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return "silence"
	} else if err != nil {
		return "closed"
	}
	var verdict error
	if sig, ok := layout.Find(reply, layout.Additional, dns.TypeTSIG); ok {
		var m dns.Msg
		if m.Unpack(request) == nil && m.IsTsig() != nil {
			verdict = dns.TsigVerify(bytes.Clone(reply), authSecret, m.IsTsig().MAC, false)
		}
		reply = reply[:sig.Start]
	}
	opt, _ := layout.Find(reply, layout.Additional, dns.TypeOPT)
	if start, end, ok := layout.FindOption(reply, opt, dns.EDNS0COOKIE); ok {
		clear(reply[min(start+4+8, end):end])
	}
	return fmt.Sprintf("%x, signature: %v", reply, verdict)
}

func TestAFrontRepliesAsItsBackendDoes(t *testing.T) {
	long := ` "` + strings.Repeat("x", 250) + `"`
	records := "*.wild A 192.0.2.2\nalias CNAME www\nold DNAME wild\nchild NS ns.child\nns.child A 192.0.2.3\n" +
		"medium TXT" + strings.Repeat(long, 3) + "\nbig TXT" + strings.Repeat(long, 8) + "\n"
	for _, kind := range backendKinds {
		t.Run(kind.name, func(t *testing.T) {
			b := newFrontBench(t, kind, records, true, false)
			fronts := map[string]bench{"keyless": b.startFront("keyless", allowAll), "keyed": b.startFront("keyed", allowAll+withKeyK)}
			var asking sync.WaitGroup
			var replies sync.Map
			turns := make(chan struct{}, 16)
			errorsDue := time.Tick(time.Second / 20) // NSD sends no more than 100 errors a second
			for what, request := range frontTable() {
				for _, network := range []string{"udp", "tcp"} {
					turns <- struct{}{}
					asking.Go(func() {
						defer func() { <-turns }()
						want := timelessReply(network, b.theirs, request)
						replies.Store(what+" "+network, want)
						if len(want) < 8 || want[7] == '1' || want[7] == '4' { // none, FORMERR or NOTIMP
							<-errorsDue
						}
						for name, front := range fronts {
							if got := timelessReply(network, front.ours, request); got != want {
								t.Errorf("%s by %s, at the %s front:\n got %s\nwant %s", what, network, name, got, want)
							}
						}
					})
				}
			}
			asking.Wait()
			for _, what := range []string{"NSID udp", "CHAOS id.server. tcp"} {
				if reply, _ := replies.Load(what); !strings.Contains(reply.(string), fmt.Sprintf("%x", "behind")) {
					t.Errorf("%s: the backend does not name itself in %s", what, reply)
				}
			}
			b.checkPipelining(fronts["keyless"].ours)
		})
	}
}

// checkPipelining sends queries in one write, and wants each answered.
func (b bench) checkPipelining(port string) {
	conn, err := net.Dial("tcp", "127.0.0.1:"+port)
	b.check(err)
	defer conn.Close()
	b.check(conn.SetDeadline(time.Now().Add(time.Minute)))
	var all []byte
	request := frontTable()["sound"]
	for id := range uint16(300) {
		binary.BigEndian.PutUint16(request, id)
		all = transport.AppendFrame(all, request)
	}
	_, err = conn.Write(all)
	b.check(err)
	want := timelessReply("tcp", b.theirs, request)[4:]
	for id := range 300 {
		reply, err := transport.ReadFrame(conn)
		if got := fmt.Sprintf("%x, signature: %v", reply, err); got != fmt.Sprintf("%04x", id)+want {
			b.Fatalf("pipelined reply %d is %s", id, got)
		}
	}
}

// transferred returns the records that dig gets, having checked any signatures.
func (b bench) transferred(dig, what string) (records string) {
	out := b.run(b.expand(dig + "+time=20 example " + what))
	if strings.Contains(out, "verify") || !strings.Contains(out, "XFR size") {
		b.Fatalf("%s%s:\n%s", dig, what, out[max(len(out)-1000, 0):])
	}
	var kept strings.Builder
	for line := range strings.Lines(out) {
		if line[0] != ';' && line[0] != '\n' && !strings.Contains(line, "TSIG") {
			kept.WriteString(line)
		}
	}
	return kept.String()
}

func TestTransfersAndUpdatesThroughAFront(t *testing.T) {
	for _, kind := range backendKinds {
		t.Run(kind.name, func(t *testing.T) {
			b := newFrontBench(t, kind, manyHosts, false, false)
			closed, keyless := b.startFront("closed", ""), b.startFront("keyless", allowAll)
			keyed := b.startFront("keyed", withKeyK+"front: {transfer: {allow: key k}, update: {allow: key k}}")
			update := func(front bench, flags, name string) string {
				front.write("script", "server 127.0.0.1 OURS\nzone example\nupdate add "+name+".example 60 A 192.0.2.9\nsend\n")
				out, _ := b.try("nsupdate " + flags + " script")
				return out
			}
			closed.shows(digOurs+"example AXFR", "Transfer failed")
			keyed.shows(digOurs+"example AXFR", "Transfer failed")
			if out := update(closed, "", "refused") + update(keyed, "-v", "refused"); strings.Count(out, "REFUSED") != 2 {
				b.Errorf("updates that are not allowed: %s", out)
			}
			if kind.updates {
				if out := update(keyless, "", "a") + update(keyless, "-k k.key", "b") + update(keyed, "-k k.key", "c") + update(keyed, "-v -k k.key", "d"); out != "" {
					b.Error(out)
				}
				b.shows(digTheirs+"d.example", "192.0.2.9")
			}
			for _, what := range []string{"AXFR", "IXFR=0", "IXFR=1", "IXFR=3", "IXFR=5"} {
				want := b.transferred(digTheirs, what)
				if keyless.transferred(digOurs, what) != want || keyless.transferred(digOurs+"-k k.key ", what) != want || keyed.transferred(digOurs+"-k k.key ", what) != want {
					b.Errorf("%s differs", what)
				}
			}
		})
	}
}

func TestASecondaryGetsASignedTransferWithoutCovertRecords(t *testing.T) {
	for _, kind := range backendKinds {
		t.Run(kind.name, func(t *testing.T) {
			b := newFrontBench(t, kind, manyHosts+authCovert, false, false)
			b.startFront("keyless", allowAll).shows(digOurs+"-k k.key example AXFR", "Transfer failed")
			front := b.startFront("keyed", withKeyK+allowAll)
			if records := front.transferred(digOurs+"-k k.key ", "AXFR"); strings.Contains(records, "TYPE61441") {
				b.Error("dig has a covert record")
			}
			secondary := newBench(t)
			secondary.startNSD("  request-xfr: 127.0.0.1@" + front.ours + " k\n  provide-xfr: 127.0.0.1 NOKEY\n")
			secondary.until(digTheirs+"example AXFR", "XFR size: 4005 records")
		})
	}
}

func TestANotifyReachesASecondaryBehindAFront(t *testing.T) {
	b := newBench(t)
	b.write("zone", authPublic)
	port := b.freePort()
	primary := b.startAuth(`zones: [{name: example, file: zone, notify: {address: "127.0.0.1:` + port + `", key: k}, transfer: {allow: key k}}]`)
	b.startNSD("  request-xfr: 127.0.0.1@OURS k\n  allow-notify: 127.0.0.1 k\n")
	b.write("front.yaml", "listen: {dns: 127.0.0.1:"+port+"}\nbackend: 127.0.0.1:THEIRS\nfront: {notify: {allow: loopback}}")
	b.startAs("front", b.sotto, "auth", "-c", "front.yaml")
	b.until("dig @127.0.0.1 -p "+port+" www.example", "192.0.2.1")
	b.write("zone", strings.Replace(authApex, "admin 1", "admin 2", 1)+"www A 192.0.2.22\n")
	b.check(primary.Signal(syscall.SIGHUP))
	b.until(digTheirs+"www.example", "192.0.2.22")
}

func TestTheBackendLearnsTheClientsAddress(t *testing.T) {
	const fromElsewhere = digOurs + "-b 127.0.0.77 "
	t.Run("Knot", func(t *testing.T) {
		b := newFrontBench(t, backendKinds[2], "", false, true).startFront("front", "front: {proxy-protocol: udp}")
		b.until(fromElsewhere+"+short whoami", "127.0.0.77")
		b.shows(fromElsewhere+"+tcp +short whoami", "127.0.0.1")
	})
	t.Run("dnsdist", func(t *testing.T) {
		b := newBench(t)
		b.write("dnsdist.conf", `setSecurityPollSuffix("")
setLocal("127.0.0.1:THEIRS")
setProxyProtocolACL({"127.0.0.1"})
addAction("example", SpoofCNAMEAction("admin.example."))
addAction("127.0.0.77/32", SpoofAction("192.0.2.77"))`)
		b.start("dnsdist", "--supervised", "--disable-syslog", "-C", "dnsdist.conf")
		b = b.startFront("front", "front: {proxy-protocol: all}")
		b.shows(fromElsewhere+"whoami", "192.0.2.77")
		b.shows(fromElsewhere+"+tcp whoami", "192.0.2.77")
	})
	t.Run("BIND", func(t *testing.T) {
		if version, _ := exec.Command("named", "-v").Output(); bytes.HasPrefix(version, []byte("BIND 9.18")) {
			t.Skip("BIND takes the header from 9.20 on")
		}
		b := newFrontBench(t, backendKinds[1], "", false, true).startFront("front", "front: {proxy-protocol: all, transfer: {allow: loopback}}")
		b.shows(digOurs+"example AXFR", "XFR size")
		b.shows(fromElsewhere+"example AXFR", "Transfer failed") // by BIND's own list
		b.shows(fromElsewhere+"www.example", "192.0.2.1")
		b.until("grep 127.0.0.77# named.log", "query: www.example")
	})
}

func TestAFrontsMetricsAndHealth(t *testing.T) {
	b := newBench(t)
	admin := "127.0.0.1:" + b.freePort()
	b.write("nsd.zone", authPublic)
	b.run("sotto keygen nsk -o key.nsk example")
	b.write("auth.yaml", "listen: {dns: 127.0.0.1:OURS, admin: "+admin+"}\nbackend: 127.0.0.1:THEIRS\ndnsenc: {key-files: key.nsk}")
	b.shows("sotto health -c auth.yaml", "`sotto auth` is not ready")
	b.start(b.sotto, "auth", "-c", "auth.yaml")
	b.until("sotto health -c auth.yaml", "the backend does not answer")
	b.shows("curl -s "+admin+"/healthz", "ok")
	b.startNSD("")
	b.run("sotto health -c auth.yaml")

	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(b.until("curl -s "+admin+"/metrics", "sotto_auth_backend_up 1") + "\n")
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, out)
	}
	alerts, _ := b.deployed("monitoring/auth-alerts.yaml")
	b.run("promtool check rules " + alerts)
}
