package daemon

import (
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/resolve/recording"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/zone"
)

const rootDigest = "@ ZONEMD 0 1 1 000000000000000000000000\n"

// signRoot gives the world's root a serial, a refresh time of a second and an expiry of an hour.
func (r *rig) signRoot(serial int, options, text string) string {
	text = fmt.Sprintf("@ SOA ns.root. admin %d 1 1 3600 300\n%s", serial, text)
	r.must(r.world.SetZone(dnstest.Zone{Name: ".", Options: options, Text: text}))
	var file strings.Builder
	r.must(r.world.Zone(dnswire.Root).Write(&file))
	return file.String()
}

// wantRootAsked checks answers that depend on the root, and whether its servers were needed for them.
func (r *rig) wantRootAsked(want bool) {
	r.Helper()
	r.queryPath.flush(cache.Scope{Name: dnswire.Root, Tree: true})
	r.world.Forget()
	if got := r.lookUp("www.shop.example.") + ", " + r.lookUp("no-such-tld."); got != "192.0.2.80 AD, NXDOMAIN AD" {
		r.Errorf("the answers are %s", got)
	}
	root := dnswire.MustName("ns.root.")
	if got := slices.ContainsFunc(r.world.Exchanges(), func(e dnstest.Exchange) bool { return e.Server == root }); got != want {
		r.Errorf("the root servers were asked: %t; %+v", got, r.Counters().LocalRoot)
	}
}

func (r *rig) wantRootProblem(text string) {
	r.Helper()
	problems := r.Status().Problems
	if !slices.ContainsFunc(problems, func(p admin.Problem) bool { return p.Kind == "local-root" && strings.Contains(p.Advice, text) }) {
		r.Errorf("no problem says %q: %v", text, problems)
	}
	r.wantRootAsked(true)
}

func TestLocalRootIsUsedOnlyWhileSound(t *testing.T) {
	for name, tc := range map[string]struct {
		file    func(*rig) string
		later   time.Duration
		problem string
	}{
		"expired":            {func(r *rig) string { return r.signRoot(1, "", rootDigest) }, 2 * time.Hour, "has expired"},
		"signatures expired": {func(r *rig) string { return r.signRoot(1, "expiration=20m", rootDigest) }, 30 * time.Minute, "signature that expired"},
		"no digest":          {func(r *rig) string { return r.signRoot(1, "", "") }, 0, "no ZONEMD"},
		"added glue":         {func(r *rig) string { return r.signRoot(1, "", rootDigest) + "ns.example. 3600 AAAA 2001:db8::66\n" }, 0, "does not match"},
		"not a zone":         {func(*rig) string { return "<html>" }, 0, "copy.zone"},
		"other keys": {func(r *rig) string {
			other := &rig{T: r.T, world: dnstest.Load(r, "testdata/world.txtar")}
			return other.signRoot(1, "", rootDigest)
		}, 0, "DNSKEY is bogus"},
		"digest unsigned": {func(r *rig) string {
			return strings.Join(slices.DeleteFunc(strings.Split(r.signRoot(1, "", rootDigest), "\n"), func(line string) bool {
				return strings.Contains(line, "RRSIG\tZONEMD")
			}), "\n")
		}, 0, "ZONEMD is bogus"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.write("copy.zone", tc.file(r))
			r.signRoot(1, "", "")
			r.start("resolver.local-root.file=$DIR/copy.zone")
			if tc.later > 0 {
				r.wantRootAsked(false)
				r.skew.Store(int64(tc.later))
			}
			r.wantRootProblem(tc.problem)
		})
	}
}

// primary serves a zone on loopback, and gives the whole of it to any request for a transfer.
func (r *rig) primary(z *atomic.Pointer[zone.Zone]) (address string, stop func()) {
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, z := new(dns.Msg).SetReply(query), z.Load()
		reply.Authoritative = true
		if query.Question[0].Qtype != dns.TypeSOA {
			for set := range z.All() {
				reply.Answer = append(reply.Answer, set.RRs()...)
			}
		}
		reply.Answer = append(reply.Answer, z.SOA().RRs()[0])
		_ = w.WriteMsg(reply)
	})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	started := make(chan struct{})
	server := &dns.Server{Listener: l, Handler: handler, NotifyStartedFunc: func() { close(started) }}
	go func() { _ = server.ActivateAndServe() }()
	<-started
	stop = func() { _ = server.Shutdown() }
	r.Cleanup(stop)
	return l.Addr().String(), stop
}

func TestLocalRootByTransfer(t *testing.T) {
	r := newRig(t)
	var served atomic.Pointer[zone.Zone]
	address, stop := r.primary(&served)
	publish := func(serial int, text string) {
		r.signRoot(serial, "", text)
		served.Store(r.world.Zone(dnswire.Root))
	}
	awaitSaved := func(serial int) {
		r.until("the copy is saved", func() bool {
			text, _ := os.ReadFile(r.path("state/root.zone"))
			return strings.Contains(string(text), fmt.Sprint("admin. ", serial, " "))
		})
	}
	set := []string{"resolver.local-root.primaries=" + address, "state-dir=$DIR/state"}
	publish(1, rootDigest)
	r.start(set...)
	awaitSaved(1)
	r.wantRootAsked(false)

	publish(2, "")
	r.until("the unsound version is refused", func() bool { return r.logged("cannot refresh") })
	r.wantRootAsked(false)
	publish(3, rootDigest)
	awaitSaved(3)

	stop()
	r.Close()
	again := r.beside().start(set...)
	again.wantRootAsked(false)
	again.skew.Store(int64(2 * time.Hour))
	again.wantRootProblem("serial 3 has expired")
}

func TestLocalRootFromAURL(t *testing.T) {
	r := newRig(t)
	var served atomic.Pointer[string]
	var unchanged atomic.Bool
	host := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		text := *served.Load()
		tag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(text)))
		unchanged.Store(req.Header.Get("If-None-Match") == tag)
		w.Header().Set("ETag", tag)
		http.ServeContent(w, req, "", time.Time{}, strings.NewReader(text))
	}))
	defer host.Close()
	r.must(os.WriteFile(r.path("ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: host.Certificate().Raw}), 0o600))
	set := []string{"resolver.local-root.url=" + host.URL, "tls.ca-file=$DIR/ca.pem", "state-dir=$DIR/state"}
	sound := r.signRoot(1, "", rootDigest)
	served.Store(&sound)
	r.start(set...)
	r.until("the copy is confirmed", unchanged.Load)
	r.wantRootAsked(false)

	served.Store(new(sound + "ns.example. 3600 AAAA 2001:db8::66\n"))
	r.until("the changed copy is refused", func() bool { return r.logged("cannot refresh") })
	r.wantRootAsked(false)

	r.Close()
	r.beside().start(set...).wantRootAsked(false)
}

// The digest vouches for what the signer wrote, and each answer is still validated by itself.
func TestBogusAnswerFromLocalRootIsAskedAgainAtTheServers(t *testing.T) {
	r := newRig(t)
	r.start()
	cfg, root := r.ResolverConfig(), r.world.Zone(dnswire.Root)
	var asked atomic.Bool
	cfg.LocalRoot = func(q dnswire.Question) *dnswire.Message {
		asked.Store(true)
		return root.Lookup(q, false) // with no signatures
	}
	r.must(r.Resolver().Reconfigure(cfg))
	r.wantRootAsked(true)
	if !asked.Load() {
		t.Error("the copy was not asked first")
	}
}

func TestARecordingKeepsWhatTheLocalRootSaid(t *testing.T) {
	r := newRig(t)
	r.write("copy.zone", r.signRoot(1, "", rootDigest))
	r.start("resolver.local-root.file=$DIR/copy.zone")
	q := dnswire.Question{Name: dnswire.MustName("www.shop.example."), Type: dns.TypeA}
	live := ctl(r, admin.TraceName, admin.TraceRequest{Question: q, Record: true})
	rec, err := recording.Parse([]byte(live.Recording))
	r.must(err)
	replay, err := NewReplay(rec, nil)
	r.must(err)
	defer replay.Close()
	again, err := replay.LookUp(t.Context(), q)
	r.must(err)
	want, got := strings.Join(live.Lines(nil), "\n"), strings.Join(trace.Arrange(again.Steps).Lines(nil), "\n")
	if got != want || !strings.Contains(got, "referral to example. (NS, DS), from the local copy of the root") || live.Status != "secure" {
		t.Errorf("recorded:\n%s\nreplayed:\n%s", want, got)
	}
}
