//go:build linux

package threads

import (
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
)

// With -race, a race makes the server's exit status fail the test.
func TestAnswersStayRightThroughFlushesAndReloads(t *testing.T) {
	const zones, each = providers, 4
	world := dnstest.Start(t, hierarchy(zones, each))
	moving := question{name: "moving.z1.clear.", addr: "any"}
	var published, flushed atomic.Uint32 // the last byte of its address
	world.Rewrite(func(x *dnstest.Exchange) {
		if name := dnswire.MustName(moving.name); x.Response != nil && x.Query.Question.Name == name && x.Response.Flags.Has(dnswire.AA) {
			x.Response.Rcode, x.Response.Authority = dns.RcodeSuccess, nil
			x.Response.Answer = []dnswire.RRset{{Name: name, Type: dns.TypeA, TTL: 3600, Data: [][]byte{{10, 0, 0, byte(published.Load())}}}}
		}
	})
	s := serve(t, must(os.Executable()), world)
	questions := slices.Concat(hosts("clear.", zones, each), missing(0, 16), hosts("sealed.", zones, each), missing(1, 16))

	var load sync.WaitGroup
	var done atomic.Bool
	keepUp := func(pass func()) {
		load.Go(func() {
			for !done.Load() && !t.Failed() {
				pass()
			}
		})
	}
	keepUp(func() { s.askAll("udp", questions, 4) })
	keepUp(func() { s.askAll("tcp", questions, 2) })
	keepUp(func() {
		s.eachClient("udp", func(_ int, conn *dns.Conn) {
			least := flushed.Load()
			if got, err := netip.ParseAddr(s.ask(conn, moving)); err != nil || uint32(got.As4()[3]) < least {
				t.Errorf("got %v after version %d was published and the name was flushed", got, least)
			}
		})
	})

	ctl := func(args ...string) {
		if output, err := s.command(append([]string{"ctl"}, args...)...).CombinedOutput(); err != nil {
			t.Errorf("%v: %v: %s", args, err, output)
		}
	}
	for range 3 {
		for _, scope := range [][]string{{"--all"}, {"--tree", "clear."}, {moving.name}} {
			version := published.Add(1)
			ctl(append([]string{"flush"}, scope...)...)
			flushed.Store(version)
			ctl("reload")
			ctl("status")
		}
		s.askAll("udp", questions, 1)
	}
	done.Store(true)
	load.Wait()
}
