package ratelimit

import (
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sottodns/sotto/internal/net/access"
)

func passed(n int, take func() bool) (count int) {
	for range n {
		if take() {
			count++
		}
	}
	return count
}

func TestAKeyGetsItsBurstAndThenItsRate(t *testing.T) {
	for _, start := range []time.Duration{0, timeMask - time.Second, -time.Hour, 1000 * time.Hour} {
		table := NewTable[string]()
		for _, step := range []struct {
			at   time.Duration
			want int
		}{{0, 30}, {time.Second, 10}, {time.Second - time.Millisecond, 0}, {1500 * time.Millisecond, 5}, {time.Hour, 30}, {time.Hour - 30*time.Second, 30}} {
			take := func() bool { return table.Take("key", PerSecond(10, 3*time.Second), start+step.at) }
			if allows := table.Allows("key", PerSecond(10, 3*time.Second), start+step.at); allows != (step.want > 0) {
				t.Errorf("%v after %v: Allows says %t", step.at, start, allows)
			}
			if got := passed(100, take); got != step.want {
				t.Errorf("%v after %v: %d passed, want %d", step.at, start, got, step.want)
			}
		}
	}
}

func TestForgedKeysFreeNoFlooder(t *testing.T) {
	table, rate := NewTable[int](), PerSecond(100, time.Second)
	flood := func() bool { return table.Take(-1, rate, 0) }
	passed(100, flood)
	refused := 0
	for key := range 200_000 {
		if !table.Take(key, rate, 0) {
			refused++
		}
	}
	// One key in 2^28 has the flooder's set and tag.
	if freed := flood(); freed || refused > 2 {
		t.Errorf("the flooder was freed: %t; %d others were refused", freed, refused)
	}
}

func TestClientsAreLimitedByPrefixAndClass(t *testing.T) {
	list := func(entry string) *access.List {
		l, err := access.Parse([]string{entry}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	now := time.Now()
	c := NewClients(Config{PerSecond: 5, IPv4Bits: 24, IPv6Bits: 56, Classes: []Class{
		{list("192.0.2.64/26"), 20}, {list("192.0.2.0/25"), 0},
	}}, now)
	for _, tc := range []struct {
		addr string
		want int
	}{
		{"192.0.2.200", 10}, {"192.0.2.201", 0}, {"192.0.3.1", 10}, {"192.0.2.65", 40}, {"192.0.2.1", 100},
		{"2001:db8:0:1::1", 10}, {"2001:db8:0:ff::2", 0}, {"2001:db8:0:100::1", 10}, {"0:0:c000:200::", 10},
	} {
		if got := passed(100, func() bool { return c.Take(netip.MustParseAddr(tc.addr), now) }); got != tc.want {
			t.Errorf("%s: %d passed, want %d", tc.addr, got, tc.want)
		}
	}
	if NewClients(Config{Classes: []Class{{list("private"), 0}}}, now) != nil {
		t.Error("settings that limit no one made a limiter")
	}
}

func TestGreedyOwnersLeaveAShareOfAPool(t *testing.T) {
	for _, tc := range []struct{ owners, want int }{{1, 256}, {1000, 512}} {
		var pool Pool[int]
		for i := range 2000 {
			pool.Enter(i%tc.owners, 512, 512)
		}
		if pool.Total() != tc.want {
			t.Errorf("%d owners hold %d places, want %d", tc.owners, pool.Total(), tc.want)
		}
	}
}

// The owners share a bucket, so that each closes the others' idle accounts.
func TestLimitsHoldAmongThreads(t *testing.T) {
	const limit, places = 2, 4
	var pool Pool[int]
	var owners []int
	for owner := 0; len(owners) < 3; owner++ {
		if pool.owners.bucketOf(owner) == pool.owners.bucketOf(0) {
			owners = append(owners, owner)
		}
	}
	var inside [3]atomic.Int32
	var all atomic.Int32
	var racers sync.WaitGroup
	for racer := range 12 {
		racers.Go(func() {
			for range 5000 {
				if i := racer % 3; pool.Enter(owners[i], limit, places) {
					own, total := inside[i].Add(1), all.Add(1)
					if own > limit || total > places {
						t.Errorf("one owner holds %d places, and all hold %d", own, total)
					}
					runtime.Gosched()
					inside[i].Add(-1)
					all.Add(-1)
					pool.Leave(owners[i])
				}
			}
		})
	}
	racers.Wait()
	pool.owners.bucketOf(0).open(-1)
	if first := pool.owners.bucketOf(0).first.Load(); pool.Total() != 0 || first.owner != -1 {
		t.Errorf("%d places are still held, and owner %d is still listed", pool.Total(), first.owner)
	}
}

func BenchmarkTake(b *testing.B) {
	now := time.Now()
	c := NewClients(Config{PerSecond: 1_000_000, IPv4Bits: 32, IPv6Bits: 56}, now)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		c.Take(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), now)
	}
}
