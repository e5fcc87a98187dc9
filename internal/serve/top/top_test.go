package top

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/sottodns/sotto/dnswire"
)

func TestEstimatesHoldAtAnyRate(t *testing.T) {
	heavy, light := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	name := []byte(dnswire.MustName("www.example."))
	for perSecond, tolerance := range map[int]float64{20: 0, 1000: 0.15, 400_000: 0.15} {
		s, now, serial := New(4096), time.Unix(1e9, 0), uint64(0)
		const seconds = 5
		for range seconds {
			now = now.Add(time.Second)
			for range perSecond {
				serial++
				if !s.Wants(serial, now) {
					continue
				}
				if serial%4 == 0 {
					s.Add(light, nil, now)
				} else {
					s.Add(heavy, name, now)
				}
			}
		}
		r := s.Report(10, now)
		if len(r.Clients) != 2 || r.Clients[0].Of != "192.0.2.1" || r.Clients[1].Of != "2001:db8::/56" || len(r.Names) != 1 || r.Seconds != seconds {
			t.Fatalf("at %d a second: %+v", perSecond, r)
		}
		if want := 0.75 * seconds * float64(perSecond); math.Abs(float64(r.Names[0].Queries)/want-1) > tolerance {
			t.Errorf("at %d a second: %v, want %v", perSecond, r.Names, want)
		}
		if later := s.Report(10, now.Add(time.Minute)); later.Total != 0 {
			t.Errorf("a minute later: %+v", later)
		}
	}
}

func TestPeakIsByTheMinuteHoweverLongTheSamplesLast(t *testing.T) {
	for _, perSecond := range []int{2, 3000} {
		s, now, serial := New(1024), time.Unix(1e9, 0), uint64(0)
		for range 90 {
			now = now.Add(time.Second)
			for range perSecond {
				serial++
				if s.Wants(serial, now) {
					s.Add(netip.IPv6Loopback(), []byte{1, byte(serial % 2), 0}, now)
				}
			}
		}
		if got, want := s.Peak(now), float64(30*perSecond); math.Abs(got/want-1) > 0.3 || s.Peak(now.Add(time.Minute)) != 0 {
			t.Errorf("at %d a second: %v, want %v; and %v a minute later", perSecond, got, want, s.Peak(now.Add(time.Minute)))
		}
	}
}
