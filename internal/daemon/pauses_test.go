package daemon

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/sys/memory"
)

// BenchmarkPauses shows how long clients wait, by UDP, while a cache of five million names grows, is flushed or is
// saved. Each part lasts for its event, or a second if that is longer. Run it whole, with -benchtime 1x.
func BenchmarkPauses(b *testing.B) {
	const names, popular = 5_000_000, 10_000
	memory.Pace()
	d := startOffline(b, "listen: {dns: 127.0.0.1:0}\ncache: {size: 4GiB}\nstate-dir: state")
	fill := func(from, to int) {
		a := dnswire.Answer{Zone: dnswire.Root, Status: dnswire.Insecure, Records: []dnswire.RRset{{Type: dns.TypeA, Data: [][]byte{{192, 0, 2, 1}}}}}
		for n, now := from, time.Now(); n < to; n++ {
			a.Question = nthQuestion(n)
			a.Records[0].Name = a.Name
			d.queryPath.cache.Put(&a, 3600, now)
		}
	}
	flush := func(scope cache.Scope) func() { return func() { d.queryPath.flush(scope) } }
	fill(0, names/2)
	for _, part := range []struct {
		name  string
		asked int // the names that clients go through
		event func()
	}{
		{"grow-the-cache", popular, func() {
			for n := names / 2; n < names; n += 500 {
				fill(n, n+500)
				time.Sleep(time.Millisecond) // as misses wait for their servers
			}
		}},
		{"calm", popular, func() { time.Sleep(3 * time.Second) }},
		{"grow-the-packed-table", names, func() { time.Sleep(20 * time.Second) }},
		{"snapshot", popular, func() { saveSnapshot(d.controller, d.queryPath.cache) }},
		{"flush-a-name", popular, flush(cache.Scope{Name: nthQuestion(names - 1).Name})},
		{"flush-a-fifth", popular, flush(cache.Scope{Name: nthQuestion(names - 1).Name.Parent(), Tree: true})},
		{"flush-all", popular, flush(cache.Scope{Name: dnswire.Root, Tree: true})},
	} {
		b.Run(part.name, func(b *testing.B) {
			var took time.Duration
			waits, answered := waitsDuring(b, d.Addresses()[0].Addr, part.asked, func() {
				start := time.Now()
				part.event()
				took = time.Since(start)
				time.Sleep(time.Second - took)
			})
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(took.Seconds(), "event-s")
			b.ReportMetric(100*float64(answered)/float64(len(waits)), "cached-%")
			for unit, share := range map[string]float64{"p50-ms": 0.5, "p99.9-ms": 0.999, "max-ms": 1} {
				b.ReportMetric(1000*waits[int(share*float64(len(waits)-1))].Seconds(), unit)
			}
		})
	}
}

// nthQuestion has a million names in each zone.
func nthQuestion(n int) dnswire.Question {
	zone := dnswire.Root.Child("zone" + strconv.Itoa(n/1_000_000))
	return dnswire.Question{Name: zone.Child("host" + strconv.Itoa(n)), Type: dns.TypeA}
}

func startOffline(b *testing.B, settings string) *Daemon {
	cfg, err := config.Load(config.Sources{File: filepath.Join(writeAll(b, map[string]string{"sotto.yaml": settings}), "sotto.yaml")})
	if err != nil {
		b.Fatal(err)
	}
	d, err := New(cfg, Options{Dial: func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, errors.ErrUnsupported }})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(d.Close)
	if err := d.Start(); err != nil {
		b.Fatal(err)
	}
	return d
}

// waitsDuring asks 10,000 queries a second, without RD, until event returns. It gives their waits in order, and how
// many had an answer. A wait counts from when the query was due, since a pause may hold up the sender too.
func waitsDuring(b *testing.B, server netip.AddrPort, names int, event func()) (waits []time.Duration, answered int) {
	const interval, lost = 100 * time.Microsecond, time.Second
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetReadBuffer(4 << 20) // a smaller one shows as lost queries
	waits = make([]time.Duration, 0, time.Minute/interval)
	runtime.GC() // or the client's own memory would set off a collection
	start := time.Now()
	var sent atomic.Int64
	var done atomic.Bool
	var client sync.WaitGroup
	client.Go(func() {
		var query []byte
		for n := 0; !done.Load(); n++ {
			time.Sleep(time.Until(start.Add(time.Duration(n) * interval)))
			m := dnswire.Message{ID: uint16(n), Question: nthQuestion(n % names)}
			query = m.Append(query[:0])
			sent.Add(1)
			_, _ = conn.Write(query) // likewise
		}
		_ = conn.SetReadDeadline(time.Now().Add(lost / 4))
	})
	client.Go(func() {
		for reply := make([]byte, 1500); ; {
			if _, err := conn.Read(reply); err != nil {
				return
			}
			latest := sent.Load() - 1
			n := latest - int64(uint16(latest)-binary.BigEndian.Uint16(reply))
			waits = append(waits, time.Since(start)-time.Duration(n)*interval)
			answered += int(binary.BigEndian.Uint16(reply[6:]))
		}
	})
	time.Sleep(10 * time.Millisecond) // so that queries are under way
	event()
	done.Store(true)
	client.Wait()
	for len(waits) < int(sent.Load()) {
		waits = append(waits, lost)
	}
	slices.Sort(waits)
	return waits, answered
}
