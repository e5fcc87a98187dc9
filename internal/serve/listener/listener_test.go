package listener

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/testnet/memnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testTimeout is reached only by a test that fails.
const testTimeout = 20 * time.Second

func message(id uint16, text string) []byte {
	return append([]byte{byte(id >> 8), byte(id), 11: 0}, text...)
}

// A scriptedHandler is a handler that does what the text after the header says. Unless
// that is special it echoes, from Serve if the text begins with "later".
type scriptedHandler struct {
	held    chan struct{} // one for each "later hold" that has arrived, or "later large" that is done
	release chan struct{}
	failed  chan error // why "later flood" ended
}

func (p *scriptedHandler) Quick(req *Request, buf []byte) ([]byte, bool) {
	if bytes.HasPrefix(req.Wire[12:], []byte("later")) {
		return nil, true
	}
	return p.reply(req, buf), false
}

func (p *scriptedHandler) Serve(ctx context.Context, req *Request, send func([]byte) error) {
	switch string(req.Wire[12:]) {
	case "later hold":
		p.held <- struct{}{}
		select {
		case <-p.release:
		case <-ctx.Done():
			return
		}
	case "later flood":
		var err error
		for i := 0; err == nil && i < 2000; i++ {
			err = send(make([]byte, 60000))
		}
		p.failed <- err
		return
	case "later large":
		_ = send(make([]byte, 60000))
		p.held <- struct{}{}
		return
	case "later twice":
		_ = send(req.Wire)
	}
	if reply := p.reply(req, nil); reply != nil {
		_ = send(reply)
	}
}

func (p *scriptedHandler) reply(req *Request, buf []byte) []byte {
	switch string(bytes.TrimPrefix(req.Wire[12:], []byte("later "))) {
	case "panic":
		panic("as asked")
	case "silence":
		return nil
	case "too big for UDP":
		return make([]byte, 65535)
	case "who":
		return fmt.Appendf(append(buf, req.Wire[:12]...), "%v %v", req.Protocol, req.Client.Addr())
	}
	return append(buf, req.Wire...)
}

type fixture struct {
	testing.TB
	*scriptedHandler
	l        *Listener
	roots    *x509.CertPool
	client   *transport.Client
	warnings chan error
}

func at(kind Kind, addr string) Address {
	return Address{Kind: kind, Addr: netip.MustParseAddrPort(addr)}
}

// writeCertificate makes a new pair in dir.
func writeCertificate(t testing.TB, dir, host string) (certFile, keyFile string, roots *x509.CertPool) {
	cert, roots := memnet.Certificate(t, host)
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	must(t, errors.Join(err,
		os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]}), 0o600),
		os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)))
	return certFile, keyFile, roots
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// bound returns a listener that is not yet started: by default, of every kind.
func bound(t testing.TB, cfg Config) *fixture {
	t.Helper()
	f := &fixture{TB: t, warnings: make(chan error, 1000)}
	f.scriptedHandler = &scriptedHandler{make(chan struct{}, 1000), make(chan struct{}), make(chan error, 1)}
	if cfg.Addresses == nil {
		for kind := range QUIC + 1 {
			cfg.Addresses = append(cfg.Addresses, at(kind, "127.0.0.1:0"))
		}
	}
	certFile, keyFile, roots := writeCertificate(t, t.TempDir(), "127.0.0.1")
	var err error
	cfg.Certificate, err = LoadCertificate(certFile, keyFile, nil)
	must(t, err)
	cfg.Warn = func(err error) {
		select {
		case f.warnings <- err:
		default:
		}
	}
	f.l, err = Listen(cfg)
	must(t, err)
	f.roots, f.client = roots, transport.New(transport.Config{RootCAs: roots})
	t.Cleanup(func() {
		f.l.Close()
		for range len(f.warnings) {
			if err := <-f.warnings; errors.As(err, new(*Panic)) {
				t.Error(err)
			}
		}
	})
	t.Cleanup(f.client.Close)
	return f
}

func start(t testing.TB, cfg Config) *fixture {
	t.Helper()
	f := bound(t, cfg)
	f.l.Start(f.scriptedHandler)
	return f
}

func (f *fixture) addr(kind Kind) netip.AddrPort {
	for _, a := range f.l.Addresses() {
		if a.Kind == kind {
			return a.Addr
		}
	}
	panic("not bound")
}

func (f *fixture) endpoint(p transport.Protocol) transport.Endpoint {
	return transport.Endpoint{Protocol: p, Addr: f.addr([]Kind{DNS, DNS, TLS, HTTPS, QUIC}[p])}
}

func (f *fixture) want(to transport.Endpoint, text, want string) {
	f.Helper()
	reply, err := f.client.Exchange(to, message(0, text), testTimeout, func([]byte) bool { return true })
	if err != nil || !bytes.Equal(reply, message(0, want)) {
		f.Errorf("%.20q by %v to %v gave %.40q, %v; want %.40q", text, to.Protocol, to.Addr, reply, err, want)
	}
}

func eachProtocol(t *testing.T, test func(*testing.T, transport.Protocol)) {
	for p := range transport.QUIC + 1 {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

func needIPv6(t *testing.T) {
	l, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("this host has no IPv6:", err)
	}
	l.Close()
}

func TestAnswers(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p transport.Protocol) {
		f := start(t, Config{})
		largest := 65535
		if p == transport.UDP {
			largest = 4096
		}
		for _, path := range []string{"", "later "} {
			f.want(f.endpoint(p), path+"who", p.String()+" 127.0.0.1")
			big := path + strings.Repeat("x", largest-12-len(path))
			f.want(f.endpoint(p), big, big)
			var clients sync.WaitGroup
			for i := range 50 {
				clients.Go(func() {
					for j := range 5 {
						f.want(f.endpoint(p), fmt.Sprint(path, i, j), fmt.Sprint(path, i, j))
					}
				})
			}
			clients.Wait()
		}
	})
}

func TestPanicCostsOneRequest(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p transport.Protocol) {
		f := start(t, Config{})
		for _, text := range []string{"panic", "later panic"} {
			reply, err := f.client.Exchange(f.endpoint(p), message(0, text), testTimeout, func([]byte) bool { return true })
			if m, _ := dnswire.Parse(reply); err != nil || m == nil || m.Rcode != dns.RcodeServerFailure || !m.Flags.Has(dnswire.QR) {
				t.Errorf("%q gave %x, %v; want SERVFAIL", text, reply, err)
			}
			if got, ok := errors.AsType[*Panic](<-f.warnings); !ok || got.Value != "as asked" || !strings.Contains(got.Error(), "scriptedHandler") {
				t.Errorf("the warning is %v", got)
			}
			f.want(f.endpoint(p), "later on", "later on")
		}
	})
}

func TestCloseLetsPendingQueriesFinish(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p transport.Protocol) {
		f := start(t, Config{drain: testTimeout})
		go func() {
			<-f.held
			context.AfterFunc(f.l.stopping, func() { close(f.release) })
			f.l.Close()
		}()
		f.want(f.endpoint(p), "later hold", "later hold")
	})
}

func TestCloseGivesUpAndFreesPorts(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p transport.Protocol) {
		f := start(t, Config{drain: time.Millisecond})
		go func() { _, _ = f.client.Exchange(f.endpoint(p), message(0, "later hold"), testTimeout, nil) }()
		<-f.held
		f.l.Close()
		bound(t, Config{Addresses: f.l.Addresses()})
	})
}

func TestBindErrors(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2)) // so that ports are shared
	first := start(t, Config{})
	foreign := at(DNS, "192.0.2.1:5353")
	optional := func(a Address) Address {
		a.Optional = true
		return a
	}
	taken := first.addr(DNS)
	for _, tc := range []struct {
		addr Address
		want string
	}{
		{Address{Addr: taken}, taken.String() + ": address already in use; stop the program"},
		{optional(Address{Addr: taken}), "in use"},
		{Address{Addr: first.addr(QUIC)}, "in use"},
		{foreign, "this host does not have that address"},
		{optional(foreign), "192.0.2.1:5353"},
		{at(TLS, "127.0.0.1:0"), "needs a certificate"},
		{Address{}, "not an IP address"},
	} {
		if _, err := Listen(Config{Addresses: []Address{tc.addr}}); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%v gave %v, want %q", tc.addr, err, tc.want)
		}
	}
	second := bound(t, Config{Addresses: []Address{optional(foreign), at(DNS, "127.0.0.1:0")}})
	if warning := <-second.warnings; !strings.Contains(warning.Error(), "192.0.2.1:5353") || len(second.l.Addresses()) != 1 {
		t.Errorf("bound %v, with the warning %v", second.l.Addresses(), warning)
	}
	if err := second.l.bindUDP(sockets.Spec{Network: "udp4", Addr: taken}); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("joining another listener's UDP sockets gave %v", err)
	}
	if err := bindError(foreign, syscall.EACCES); !strings.Contains(err.Error(), "CAP_NET_BIND_SERVICE") {
		t.Error(err)
	}
}

// The client's socket is connected, so it takes replies only from the address
// that it asked.
func TestWildcards(t *testing.T) {
	needIPv6(t)
	second := "127.0.0.1"
	if runtime.GOOS == "linux" {
		second = "127.0.0.77"
	}
	for _, portable := range []bool{false, true} {
		for _, hosts := range [][]string{{"[::]"}, {"[::]", "0.0.0.0"}, {"0.0.0.0", "[::]"}, {"[::]", second}} {
			t.Run(fmt.Sprint(hosts, portable), func(t *testing.T) {
				probe := bound(t, Config{Addresses: []Address{at(DNS, "[::]:0")}})
				port := probe.addr(DNS).Port()
				probe.l.Close()
				cfg := Config{portable: portable}
				for _, host := range hosts {
					cfg.Addresses = append(cfg.Addresses, at(DNS, fmt.Sprint(host, ":", port)))
				}
				f := start(t, cfg)
				for asked, client := range map[string]string{second: "127.0.0.1", "::1": "::1"} {
					for _, p := range []transport.Protocol{transport.UDP, transport.TCP} {
						to := transport.Endpoint{Protocol: p, Addr: netip.AddrPortFrom(netip.MustParseAddr(asked), port)}
						f.want(to, "who", p.String()+" "+client)
						f.want(to, "later who", p.String()+" "+client)
					}
				}
			})
		}
	}
}

func TestBadDatagramsSpareTheirBatch(t *testing.T) {
	for _, portable := range []bool{false, true} {
		f := bound(t, Config{portable: portable})
		conn := f.dial(transport.UDP)
		const rounds = 15 // more than a batch in all
		for id := range uint16(rounds) {
			for _, datagram := range [][]byte{{}, {1}, make([]byte, 4097), message(0, "silence"), message(0, "too big for UDP"), message(id, "good")} {
				_, err := conn.Write(datagram)
				must(t, err)
			}
		}
		f.l.Start(f.scriptedHandler)
		buf := make([]byte, 100)
		for id := range uint16(rounds) {
			if n, err := conn.Read(buf); err != nil || !bytes.Equal(buf[:n], message(id, "good")) {
				t.Fatalf("reply %d is %q, %v", id, buf[:n], err)
			}
		}
	}
}

func TestQuickRepliesAllocateNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only batches are free of allocation")
	}
	f := start(t, Config{Addresses: []Address{at(DNS, "127.0.0.1:0")}})
	conn, query, buf := f.dial(transport.UDP), message(1, ""), make([]byte, 100)
	allocs := testing.AllocsPerRun(20, func() {
		for range 2 * 64 {
			_, _ = conn.Write(query)
		}
		for range 2 * 64 {
			_, err := conn.Read(buf)
			if err != nil {
				t.Fatal(err)
			}
		}
	})
	if allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}

type discardOrigin struct{}

func (discardOrigin) send([]byte, *route) error { return nil }
func (discardOrigin) served()                   {}

func (pools workerPools) count() (idle, busy int) {
	for p := range pools.All() {
		p.mu.Lock()
		idle, busy = idle+len(p.idle), busy+p.busy
		p.mu.Unlock()
	}
	return idle, busy
}

func TestWorkersAreReusedThenRetire(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // or chance would decide how many each pool needs
	synctest.Test(t, func(t *testing.T) {
		p := newWorkerPools(func(*Request, func([]byte) error) { time.Sleep(time.Second / 2) })
		defer p.close()
		go p.retireIdle(t.Context())
		for _, step := range []struct{ atOnce, seconds, want int }{{50, 3, 50}, {2, 25, 2}, {0, 25, 0}} {
			for range step.seconds {
				for range step.atOnce {
					p.dispatch(&Request{}, discardOrigin{}, route{})
				}
				time.Sleep(time.Second)
				synctest.Wait()
			}
			if idle, _ := p.count(); idle != step.want {
				t.Errorf("%+v left %d workers", step, idle)
			}
		}
	})
}

// The test ends only if reading does not pause.
func TestEveryWorkerIsUsedBeforeReadingPauses(t *testing.T) {
	const cores, each = 16, 4
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	synctest.Test(t, func(t *testing.T) {
		finish := make(chan struct{})
		pools := newWorkerPools(func(*Request, func([]byte) error) { <-finish })
		defer pools.close()
		for p := range pools.All() {
			p.limit = each
		}
		dispatch := func() { pools.dispatch(&Request{}, discardOrigin{}, route{}) }
		for range cores * each {
			dispatch()
		}
		var paused sync.WaitGroup
		paused.Go(dispatch)
		synctest.Wait()
		if _, busy := pools.count(); busy != cores*each {
			t.Errorf("%d workers are busy, want %d", busy, cores*each)
		}
		close(finish)
		paused.Wait()
	})
}

func TestCertificateFollowsItsFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		certFile, keyFile, _ := writeCertificate(t, dir, "first.example")
		var warnings []error
		c, err := LoadCertificate(certFile, keyFile, func(err error) { warnings = append(warnings, err) })
		must(t, err)
		want := func(name string, warned int) {
			t.Helper()
			if pair, _ := c.current(nil); pair.Leaf.DNSNames[0] != name || len(warnings) != warned {
				t.Errorf("serving %v with warnings %v; want %s and %d", pair.Leaf.DNSNames, warnings, name, warned)
			}
		}
		writeCertificate(t, dir, "the-second.example")
		time.Sleep(certificateCheck)
		want("the-second.example", 0)

		must(t, os.WriteFile(keyFile, []byte("half-written"), 0o600))
		for range 2 {
			time.Sleep(certificateCheck)
			want("the-second.example", 1)
		}
		if err := c.Reload(); err == nil || !strings.Contains(err.Error(), keyFile) {
			t.Errorf("reloading a bad key gave %v", err)
		}
		writeCertificate(t, dir, "third.example")
		must(t, c.Reload())
		want("third.example", 1)
	})
}

// A selfFeeder keeps its own socket full, until a query that it sent to the
// workers has had an exchange over the network.
type selfFeeder struct {
	flood    net.Conn
	upstream func()
	quicks   atomic.Int32
	served   chan int32 // the count of quicks by then
}

func (s *selfFeeder) Quick(*Request, []byte) ([]byte, bool) {
	if len(s.served) == 0 {
		_, _ = s.flood.Write(message(0, ""))
	}
	return nil, s.quicks.Add(1) == 1
}

func (s *selfFeeder) Serve(context.Context, *Request, func([]byte) error) {
	s.upstream()
	s.served <- s.quicks.Load()
}

func TestWorkersRunDuringAFlood(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere the scheduler's preemption sees to it")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	f, upstream := bound(t, Config{}), start(t, Config{})
	s := &selfFeeder{flood: f.dial(transport.UDP), served: make(chan int32, 1)}
	s.upstream = func() {
		for range 20 {
			upstream.want(upstream.endpoint(transport.UDP), "a", "a")
		}
	}
	for range 100 {
		_, _ = s.flood.Write(message(0, ""))
	}
	f.l.Start(s)
	// An exchange waits for the poller twice, and each time a batch or two go first.
	if quicks := <-s.served; quicks > 20*2*3*64 {
		t.Errorf("the worker had to wait for %d queries", quicks)
	}
}
