package daemon

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/testnet/memnet"
)

func TestMain(m *testing.M) {
	os.Setenv("NO_PROXY", "*") // lists are on loopback, under names that only the world knows
	// After a failed dial, the store's client sleeps for up to a second, even once it is closed.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valkey-io/valkey-go.(*call).DelayDo.func1"))
}

// A rig is a daemon that serves on loopback, and resolves in a world in memory.
type rig struct {
	*testing.T
	*Daemon
	world     *dnstest.World
	dir       string
	logs      *observer.ObservedLogs
	skew      atomic.Int64              // of the daemon's clock
	offline   atomic.Bool               // only the office's server can be reached
	redirects map[string]netip.AddrPort // from "tcp 192.0.2.1:853" to loopback; set before start
	fault     func(netip.AddrPort)      // called at each dial; if set before start, the daemon survives panics
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	dir, err := os.MkdirTemp("", "sotto") // t.TempDir can be too long for a socket
	r := &rig{T: t, dir: dir, world: dnstest.Load(t, "testdata/world.txtar")}
	r.must(err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	r.write("root.hints", r.world.HintsText())
	r.write("root.ds", r.world.AnchorText())
	return r
}

// beside returns a rig for a second daemon, with the same world and folder.
func (r *rig) beside() *rig { return &rig{T: r.T, world: r.world, dir: r.dir} }

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) write(name, text string) { r.must(os.WriteFile(r.path(name), []byte(text), 0o600)) }

// certify writes NAME.crt and NAME.key.
func (r *rig) certify(name string, hosts ...string) (tls.Certificate, *x509.CertPool) {
	pair, roots := memnet.Certificate(r, hosts...)
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	r.must(err)
	r.write(name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})))
	r.write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	return pair, roots
}

// settings reads assignments as --set does, with $DIR for the rig's folder.
func (r *rig) settings(set ...string) *config.Config {
	r.Helper()
	set = append([]string{
		"listen.dns=127.0.0.1:0", "resolver.root-hints=$DIR/root.hints", "dnssec.trust-anchor-files=$DIR/root.ds",
		"control-socket=$DIR/ctl", "privacy.probe-transports=false", "privacy.probe-reverse=false", "limits.time=3s",
	}, set...)
	for i := range set {
		set[i] = strings.ReplaceAll(set[i], "$DIR", r.dir)
	}
	cfg, err := config.Load(config.Sources{Set: set})
	r.must(err)
	return cfg
}

func (r *rig) start(set ...string) *rig {
	r.Helper()
	core, logs := observer.New(zap.InfoLevel)
	now := func() time.Time { return time.Now().Add(time.Duration(r.skew.Load())) }
	log := zap.New(core)
	if r.fault == nil {
		log = log.WithOptions(zap.Development()) // a panic ends the tests
	}
	d, err := New(r.settings(set...), Options{Log: log, Now: now, Dial: r.dial})
	r.must(err)
	r.Cleanup(d.Close)
	r.must(d.Start())
	r.Daemon, r.logs = d, logs
	return r
}

func (r *rig) dial(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
	if r.fault != nil {
		r.fault(addr)
	}
	if local, ok := r.redirects[network+" "+addr.String()]; ok {
		addr = local
	}
	if r.offline.Load() && addr.Addr().String() != "192.0.2.20" {
		return nil, syscall.ENETUNREACH
	}
	if addr.Addr().IsLoopback() {
		return new(net.Dialer).DialContext(ctx, network, addr.String())
	}
	return r.world.Dial(ctx, network, addr)
}

func (r *rig) address(kind string) string {
	for _, e := range r.Status().Listening {
		if e.Kind == kind {
			return e.Address
		}
	}
	r.Fatalf("not listening for %s", kind)
	return ""
}

func (r *rig) exchange(name string, qtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, qtype)
	query.AuthenticatedData = true
	reply, _, err := (&dns.Client{Timeout: testTimeout}).Exchange(query, r.Addresses()[0].Addr.String())
	return reply, err
}

// lookUp describes the reply to an A query: "192.0.2.80 AD", "NXDOMAIN AD", "SERVFAIL".
func (r *rig) lookUp(name string) string {
	reply, err := r.exchange(name, dns.TypeA)
	if err != nil {
		return err.Error()
	}
	text := dns.RcodeToString[reply.Rcode]
	if n := len(reply.Answer); n > 0 {
		text = dns.Field(reply.Answer[n-1], 1)
	}
	if reply.AuthenticatedData {
		text += " AD"
	}
	return text
}

func (r *rig) want(name, want string) {
	r.Helper()
	if got := r.lookUp(name); got != want {
		r.Fatalf("%s: got %s, want %s; failures: %v", name, got, want, r.Status().Failures)
	}
}

// asked counts the queries for a name that have reached the world's servers.
func (r *rig) asked(name string) (n int) {
	for _, x := range r.world.Exchanges() {
		if x.Query != nil && x.Query.Question.Name.String() == name {
			n++
		}
	}
	return n
}

func (r *rig) wantAsked(name string, want int) {
	r.Helper()
	if got := r.asked(name); got != want {
		r.Fatalf("%s went upstream %d times, want %d", name, got, want)
	}
}

func (r *rig) logged(snippet string) bool { return r.logs.FilterMessageSnippet(snippet).Len() > 0 }

func (r *rig) problems() (kinds string) {
	for _, problem := range r.Status().Problems {
		kinds += " " + problem.Kind
	}
	return strings.TrimSpace(kinds)
}

const testTimeout = 20 * time.Second

// until waits for what happens in the background, where real sockets rule out testing/synctest.
func (r *rig) until(what string, done func() bool) {
	r.Helper()
	ticks, limit := time.Tick(10*time.Millisecond), time.After(testTimeout)
	for !done() {
		select {
		case <-ticks:
		case <-limit:
			r.Fatalf("waited in vain until %s; log: %v", what, r.logs.All())
		}
	}
}

func try[In, Out any](r *rig, command admin.Command[In, Out], in In) (Out, error) {
	return command.Call(r.Context(), r.path("ctl"), in)
}

func ctl[In, Out any](r *rig, command admin.Command[In, Out], in In) Out {
	r.Helper()
	out, err := try(r, command, in)
	r.must(err)
	return out
}

// get returns the status and the body of a page at the admin address.
func (r *rig) get(path string) string {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + r.address("admin") + path)
	r.must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r.must(err)
	return fmt.Sprintf("%d %s", response.StatusCode, body)
}

func (r *rig) contains(got any, want ...string) {
	r.Helper()
	for _, part := range want {
		if !strings.Contains(fmt.Sprint(got), part) {
			r.Fatalf("no %q in %v", part, got)
		}
	}
}
