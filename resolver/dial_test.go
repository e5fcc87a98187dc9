package resolver_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

var errRefused = errors.New("refused")

// A path is how long a family takes to connect, or to refuse if negative.
type path = time.Duration

const (
	deadPath     = time.Hour
	refusingPath = -time.Nanosecond
)

// fakeHosts stands for all that a dial may reach. Like a handshake that is just completing, it heeds no context.
type fakeHosts struct {
	four, six path
	start     time.Time
	open      atomic.Int32

	mu       sync.Mutex
	attempts []string // "6@250": by IPv6, so many milliseconds after the start
}

type fakeConn struct {
	net.Conn
	hosts   *fakeHosts
	version int
}

func (c fakeConn) Close() error { c.hosts.open.Add(-1); return nil }

func (h *fakeHosts) dial(_ context.Context, _, address string) (net.Conn, error) {
	version, takes := 6, h.six
	if netip.MustParseAddrPort(address).Addr().Is4() {
		version, takes = 4, h.four
	}
	h.mu.Lock()
	h.attempts = append(h.attempts, fmt.Sprintf("%d@%d", version, time.Since(h.start).Milliseconds()))
	h.mu.Unlock()
	time.Sleep(takes.Abs())
	if takes < 0 {
		return nil, errRefused
	}
	h.open.Add(1)
	return fakeConn{hosts: h, version: version}, nil
}

func TestTheFamiliesRace(t *testing.T) {
	const ms = time.Millisecond
	for _, tc := range []struct {
		name, network, host string
		late                string // the fault that AAAA queries meet; A is in the cache
		four, six           path
		want                string
	}{
		{name: "both work", want: "6@0 won by 6"},
		{name: "UDP", network: "udp", late: "delay=20ms", want: "4@0 won by 4"},
		{name: "IPv6 is dead", six: deadPath, want: "6@0 4@250 won by 4"},
		{name: "IPv6 has no route", six: refusingPath, want: "6@0 4@0 won by 4"},
		{name: "IPv6 is slow but first", six: 300 * ms, four: 100 * ms, want: "6@0 4@250 won by 6"},
		{name: "all is dead", six: deadPath, four: deadPath, want: "6@0 4@250 6@500 4@750 4@1000 timed out"},
		{name: "all refuse", six: -10 * ms, four: -10 * ms, want: "6@0 4@10 6@20 4@30 4@40 refused"},
		{name: "one refuses, one is dead", six: refusingPath, four: deadPath, want: "6@0 4@0 6@250 4@250 4@500 refused timed out"},
		{name: "AAAA is a little late", late: "delay=20ms", want: "6@20 won by 6"},
		{name: "AAAA is denied a little late", host: "four", late: "delay=20ms", want: "4@20 won by 4"},
		{name: "AAAA never comes", late: "silent", want: "4@50 won by 4"},
		{name: "AAAA joins the race", late: "delay=100ms", four: deadPath, want: "4@50 6@300 won by 6"},
		{name: "AAAA is the last hope", late: "delay=100ms", four: refusingPath, want: "4@50 4@50 4@50 6@100 won by 6"},
		{name: "AAAA is bogus", late: "corrupt=AAAA", host: "www", four: refusingPath, want: "4@0 refused bogus"},
		{name: "A is denied and AAAA never comes", host: "six", late: "silent", want: "timed out"},
		{name: "too many addresses", host: "crowd", four: refusingPath, want: strings.Repeat("4@0 ", 16) + "refused"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			world := strings.Replace(clientWorld, "mapped ", "$GENERATE 1-40 crowd A 192.0.2.$\nmapped ", 1)
			inScene(t, world, resolver.Config{}, func(s *scene) {
				hosts := &fakeHosts{four: tc.four, six: tc.six}
				c, host := resolver.Client{Resolver: s.r, Dial: hosts.dial}, cmp.Or(tc.host, "many")+".shop.example"
				_, _ = c.LookupNetIP(s.t.Context(), "ip4", host)
				if tc.late != "" {
					s.faults("ns.shop.example. type=AAAA " + tc.late)
				}
				ctx, cancel := context.WithTimeout(s.t.Context(), 2*time.Second)
				defer cancel()
				hosts.start = time.Now()
				conn, err := c.DialContext(ctx, cmp.Or(tc.network, "tcp"), host+":443")
				if err == nil {
					conn.Close()
				}
				time.Sleep(2 * deadPath)
				hosts.mu.Lock()
				defer hosts.mu.Unlock()
				if got := strings.Join(append(hosts.attempts, endOfRace(conn, err)...), " "); got != tc.want {
					s.t.Errorf("got %s (%v), want %s", got, err, tc.want)
				}
				if n := hosts.open.Load(); n != 0 {
					s.t.Errorf("%d connections are left open", n)
				}
			})
		})
	}
}

func endOfRace(conn net.Conn, err error) (words []string) {
	if err == nil {
		return []string{fmt.Sprint("won by ", conn.(fakeConn).version)}
	}
	if errors.Is(err, errRefused) {
		words = append(words, "refused")
	}
	if kind := outcome(nil, err); kind == "bogus" || kind == "not found" {
		words = append(words, kind)
	}
	if errors.Is(err, context.DeadlineExceeded) && isTimeout(err) {
		words = append(words, "timed out")
	}
	return words
}

func TestADialConnectsThroughTheSystem(t *testing.T) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	c := resolver.Client{Resolver: realTimeScene(t, clientWorld+"-- zone here.example. --\n@ A 127.0.0.1\n", resolver.Config{}).r}
	_, port, _ := net.SplitHostPort(l.Addr().String())
	for _, tc := range [][3]string{
		{"tcp", "here.example:" + port, l.Addr().String()},
		{"tcp4", "localhost:" + port, l.Addr().String()},
		{"udp", "here.example:domain", "127.0.0.1:53"}, // which sends nothing
	} {
		conn, err := c.DialContext(t.Context(), tc[0], tc[1])
		if err != nil {
			t.Fatal(err)
		}
		if got := conn.RemoteAddr().String(); got != tc[2] {
			t.Errorf("%s: connected to %s", tc, got)
		}
		conn.Close()
	}
}

func TestAMistakenAddressIsNeverDialled(t *testing.T) {
	c := resolver.Client{Dial: func(_ context.Context, _, address string) (net.Conn, error) {
		t.Errorf("%s was dialled", address)
		return nil, errRefused
	}}
	for _, tc := range [][2]string{{"tcp", "a.example"}, {"tcp", "a.example:65536"}, {"tcp", "a.example:no-such"}, {"ip4:icmp", "a.example"}} {
		if _, err := c.DialContext(t.Context(), tc[0], tc[1]); err == nil {
			t.Errorf("%s: no error", tc)
		}
	}
}

// Programs compare errors and use them as keys, which panics for some types.
func TestTheErrorsOfTwoDialsCanBeCompared(t *testing.T) {
	inScene(t, clientWorld, resolver.Config{}, func(s *scene) {
		c, seen := resolver.Client{Resolver: s.r, Dial: (&fakeHosts{four: refusingPath, six: refusingPath}).dial}, map[error]bool{}
		for range 2 {
			_, err := c.DialContext(s.t.Context(), "tcp", "many.shop.example:443")
			seen[err] = true
		}
		if len(seen) != 2 {
			s.t.Errorf("got %v", seen)
		}
	})
}

func TestTheCauseComesThroughAnHTTPClient(t *testing.T) {
	inScene(t, clientWorld, resolver.Config{}, func(s *scene) {
		dialer := resolver.Client{Resolver: s.r, Dial: (&fakeHosts{four: refusingPath}).dial}
		client := &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext}}
		_, err := client.Get("https://www.forged.example/") //nolint:bodyclose // there is none
		if failure, ok := errors.AsType[*dnswire.Error](err); !ok || !failure.Bogus() || failure.Zone.String() != "forged.example." {
			s.t.Errorf("got %v", err)
		}
	})
}
