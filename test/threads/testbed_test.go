//go:build linux

// Package threads runs "sotto serve" on sixteen threads, through real sockets: under the race detector,
// and with a count of its locks. The server has a process of its own, since the locks of name servers
// and clients would both hide its races and count as its own.
package threads

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/cli"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

const (
	providers = 24 // with two servers each
	clients   = 64 // with an address each
	patience  = 30 * time.Second
)

// TestMain makes the test binary the command too, so that both are built alike.
func TestMain(m *testing.M) {
	if os.Getenv("BE_SOTTO") != "" {
		os.Exit(cli.Main())
	}
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A question has its right answer with it.
type question struct {
	name   string
	addr   string // empty: the name does not exist
	secure bool
}

// hosts returns one question for each host of each zone in a top-level zone. A third are signed.
func hosts(top string, zones, each int) (all []question) {
	for host := range each {
		for zone := range zones {
			all = append(all, question{fmt.Sprintf("h%d.z%d.%s", host, zone, top), fmt.Sprintf("10.%d.%d.1", zone, host), zone%3 == 0})
		}
	}
	return all
}

// missing returns questions for names that one zone lacks.
func missing(zone, count int) (all []question) {
	for i := range count {
		all = append(all, question{name: fmt.Sprintf("no%d.z%d.clear.", i, zone), secure: zone%3 == 0})
	}
	return all
}

// hierarchy has the zones of [hosts] under clear., and with keys under sealed.
func hierarchy(zones, each int) dnstest.Spec {
	spec := dnstest.Spec{Servers: "ns.root. 127.0.1.250 .\nns.clear. 127.0.1.251 clear.\nns.sealed. 127.0.1.252 sealed.\n"}
	var served [providers]string
	for top, options := range map[string]string{"clear.": "", "sealed.": "nsk"} {
		spec.Zones = append(spec.Zones, dnstest.Zone{Name: top})
		questions := hosts(top, zones, each)
		for i := range zones {
			zone := dnstest.Zone{Name: fmt.Sprintf("z%d.%s", i, top), Options: options}
			if !questions[i].secure {
				zone.Options += " unsigned"
			}
			for host := i; host < len(questions); host += zones {
				zone.Text += questions[host].name + " A " + questions[host].addr + "\n"
			}
			spec.Zones = append(spec.Zones, zone)
			served[i%providers] += " " + zone.Name
		}
	}
	for i := range 2 * providers {
		spec.Servers += fmt.Sprintf("ns%d.clear. 127.0.1.%d%s\n", i, 1+i, served[i/2])
	}
	return spec
}

// openSockets passes datagrams to the world's servers from real sockets, and returns their port.
func openSockets(t *testing.T, world *dnstest.World) (port uint16) {
	for line := range strings.Lines(world.Spec.Servers) {
		server := world.Addrs(dnswire.MustName(strings.Fields(line)[0]))[0]
		outer := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(server.Addr(), port))))
		t.Cleanup(func() { outer.Close() })
		port = outer.LocalAddr().(*net.UDPAddr).AddrPort().Port()
		go func() {
			for {
				packet := make([]byte, dnswire.UDPSize)
				n, from, err := outer.ReadFromUDPAddrPort(packet)
				if err != nil {
					return
				}
				go func() { _, _ = outer.WriteToUDPAddrPort(askWorld(world, server, packet[:n]), from) }()
			}
		}()
	}
	return port
}

func askWorld(world *dnstest.World, server netip.AddrPort, query []byte) []byte {
	conn, err := world.Dial(context.Background(), "udp", server)
	if err != nil {
		return nil // the test is over
	}
	defer conn.Close()
	_, _ = conn.Write(query)
	n, _ := conn.Read(query[:cap(query)])
	return query[:n]
}

// A server is a running "sotto serve".
type server struct {
	*testing.T
	program, dir, addr string
	stdin              io.Writer
	stdout             io.Reader
}

func serve(t *testing.T, program string, world *dnstest.World) *server {
	free := must(net.Listen("tcp", "127.0.3.1:0"))
	free.Close()
	s := &server{T: t, program: program, dir: t.TempDir(), addr: free.Addr().String()}
	for name, text := range map[string]string{"root.hints": world.HintsText(), "root.ds": world.AnchorText(), "sotto.yaml": fmt.Sprintf(`
listen: {dns: [%q]}
resolver: {root-hints: root.hints, query-loopback: true, upstream-port: %d}
dnssec: {trust-anchor-files: [root.ds], built-in-anchors: false}
privacy: {probe-transports: false}
control-socket: control
`, s.addr, openSockets(t, world))} {
		if err := os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd, log := s.command("serve"), new(strings.Builder)
	s.stdin, s.stdout, cmd.Stderr = must(cmd.StdinPipe()), must(cmd.StdoutPipe()), log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if err := cmd.Wait(); err != nil || strings.Contains(log.String(), "panic") {
			t.Errorf("the server ended with %v:\n%s", err, log)
		}
	})
	for limit := time.Now().Add(patience); s.command("ctl", "status").Run() != nil; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatal("the server has not started")
		}
	}
	return s
}

func (s *server) command(args ...string) *exec.Cmd {
	cmd := exec.Command(s.program, append(args, "-c", "sotto.yaml")...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), "BE_SOTTO=1", "GOMAXPROCS=16", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// eachClient runs all the clients at once, each with a socket of its own.
func (s *server) eachClient(network string, run func(client int, conn *dns.Conn)) {
	var group sync.WaitGroup
	for client := range clients {
		from := net.IPv4(127, 0, 2, byte(1+client))
		dialer := net.Dialer{LocalAddr: map[string]net.Addr{"udp": &net.UDPAddr{IP: from}, "tcp": &net.TCPAddr{IP: from}}[network]}
		conn := &dns.Conn{Conn: must(dialer.Dial(network, s.addr))}
		group.Go(func() {
			defer conn.Close()
			run(client, conn)
		})
	}
	group.Wait()
}

// ask returns the address in the answer, and checks all else. It never repeats a query.
func (s *server) ask(conn *dns.Conn, q question) (addr string) {
	query := new(dns.Msg).SetQuestion(q.name, dns.TypeA).SetEdns0(dnswire.UDPSize, true)
	reply, _, err := (&dns.Client{Timeout: patience}).ExchangeWithConn(query, conn)
	rcode := dns.RcodeSuccess
	if q.addr == "" {
		rcode = dns.RcodeNameError
	}
	if err != nil || reply.Rcode != rcode || reply.AuthenticatedData != q.secure {
		s.Errorf("%+v got %v, %v", q, reply, err)
		return ""
	}
	for _, record := range reply.Answer {
		if a, ok := record.(*dns.A); ok && a.Hdr.Name == q.name {
			addr += a.A.String()
		}
	}
	return addr
}

// askAll shares the questions among the clients. Each goes to so many of them, at about the same time.
func (s *server) askAll(network string, questions []question, times int) {
	s.eachClient(network, func(client int, conn *dns.Conn) {
		for i := client; i < times*len(questions) && !s.Failed(); i += clients {
			q := questions[i/times]
			if got := s.ask(conn, q); got != q.addr {
				s.Errorf("%+v got the address %q", q, got)
			}
		}
	})
}
