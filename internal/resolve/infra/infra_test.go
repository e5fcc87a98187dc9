package infra

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func subjectAt(addr string) Subject {
	return Subject{To: transport.Endpoint{Addr: netip.MustParseAddrPort(addr)}, Zone: dnswire.MustName("example."), Type: dns.TypeA}
}

func TestAFailureIsHeldAgainstNoMoreThanItShows(t *testing.T) {
	plain := subjectAt("192.0.2.1:53")
	otherType, otherZone, sealed := plain, plain, plain
	otherType.Type, otherZone.Zone, sealed.Key = dns.TypeAAAA, dnswire.Root, &dnsenc.NSK{ID: 7}
	subjects := map[string]Subject{
		"plain": plain, "type": otherType, "zone": otherZone, "sealed": sealed,
		"neighbour": subjectAt("192.0.2.2:53"), "ipv6": subjectAt("[2001:db8::1]:53"),
	}
	replied := Event{Subject: plain, Outcome: Replied, Took: time.Millisecond}
	for name, tc := range map[string]struct {
		events []Event
		later  string // the subjects that then rank later
	}{
		"silence of a stranger":     {[]Event{{Subject: plain, Outcome: Silence}}, "plain type zone sealed neighbour"},
		"silence of a known server": {[]Event{replied, {Subject: plain, Outcome: Silence}}, "plain type sealed"},
		"silence about two zones":   {[]Event{replied, {Subject: plain, Outcome: Silence}, {Subject: otherZone, Outcome: Silence}}, "plain type zone sealed"},
		"no route":                  {[]Event{replied, {Subject: plain, Outcome: NoRoute}}, "plain type sealed neighbour"},
		"a closed port":             {[]Event{{Subject: plain, Outcome: Broken}}, "plain type zone sealed"},
		"silence under a seal":      {[]Event{{Subject: sealed, Outcome: Silence}}, "sealed"},
		"silence at a probe":        {[]Event{{Subject: plain, Outcome: Silence, Probe: true}}, ""},
		"lameness":                  {[]Event{replied, {Subject: plain, Outcome: Unusable}}, "plain"},
		"a reply to another type":   {[]Event{{Subject: otherType, Outcome: Silence}, replied}, "type"},
		"a reply at last":           {[]Event{{Subject: plain, Outcome: Silence}, replied}, ""},
	} {
		c := New()
		for _, e := range tc.events {
			c.Learn(e, noon)
		}
		for which, about := range subjects {
			rank := c.Estimate(about, noon).Rank
			if later := rank >= penalty/2; later != slices.Contains(strings.Fields(tc.later), which) {
				t.Errorf("%s: %s ranks later: %t", name, which, later)
			}
			if rank := c.Estimate(about, noon.Add(2*time.Minute)).Rank; rank >= penalty/2 {
				t.Errorf("%s: %s is never forgiven", name, which)
			}
		}
	}
}

func TestLastingSilenceLetsOneQueryThroughEachSecond(t *testing.T) {
	c, about, now := New(), subjectAt("192.0.2.1:53"), noon
	for i := range holdAfterSilences {
		if !c.Admit(about, now) {
			t.Fatalf("held back after %d silences", i)
		}
		now = now.Add(400 * time.Millisecond)
		c.Learn(Event{Subject: about, Outcome: Silence}, now)
	}
	other := about
	other.Type = dns.TypeAAAA
	got := []bool{c.Admit(about, now), c.Admit(about, now), c.Admit(other, now), c.Admit(about, now.Add(holdStep))}
	if want := []bool{true, false, true, true}; !slices.Equal(got, want) {
		t.Errorf("admitted %v, want %v", got, want)
	}
}

func TestWhatAServerSupportsIsForgottenInTime(t *testing.T) {
	c := New()
	about := subjectAt("192.0.2.1:53")
	s := c.Server(about.To)
	s.LearnEDNS(NoEDNS, true, noon)
	s.LearnEncryption(transport.TLS, noon)
	for after, want := range map[time.Duration]struct {
		EDNSLevel
		transport.Protocol
	}{0: {NoEDNS, transport.TLS}, 2 * damping: {FullEDNS, transport.TLS}, 2 * persistence: {FullEDNS, transport.UDP}} {
		if f := c.Facts(s, noon.Add(after)); f.EDNS != want.EDNSLevel || f.Encryption != want.Protocol {
			t.Errorf("after %s: %+v", after, f)
		}
	}
	c.Learn(Event{Subject: about, Outcome: Unusable}, noon)
	if c.Facts(s, noon).EDNS != FullEDNS {
		t.Error("an unusable reply without EDNS is no reason to try EDNS again")
	}
}

func TestAServerIsOverdueOnlyWhileNothingComesBack(t *testing.T) {
	c, about := New(), subjectAt("192.0.2.1:53")
	s, later := c.Server(about.To), noon.Add(time.Second)
	if entered := [...]bool{s.Enter(2, noon), s.Enter(2, noon), s.Enter(2, noon)}; entered != [...]bool{true, true, false} {
		t.Fatalf("with a limit of two, entered %v", entered)
	}
	if c.Overdue(about.To, noon) || !c.Overdue(about.To, later) {
		t.Error("it should be overdue after a second, and not at once")
	}
	c.Learn(Event{Subject: about, Outcome: Replied, Took: time.Millisecond}, later)
	if c.Overdue(about.To, later) {
		t.Error("it is overdue though it has just replied")
	}
}

func TestTheFirstFewSetbacksMayBeChance(t *testing.T) {
	c, about := New(), subjectAt("192.0.2.1:53")
	for setbacks := 1; setbacks <= maxChanceSetbacks+1; setbacks++ {
		c.Learn(Event{Subject: about, Outcome: Replied, Took: time.Millisecond}, noon)
		c.Learn(Event{Subject: about, Outcome: Unusable}, noon)
		if e := c.Estimate(about, noon); e.Hope < e.Rank != (setbacks <= maxChanceSetbacks) {
			t.Errorf("after %d setbacks: %+v", setbacks, e)
		}
	}
}

func TestOneSlowReplyIsRememberedForAWhile(t *testing.T) {
	c, about := New(), subjectAt("192.0.2.1:53")
	longestAfter := func(replies int, took time.Duration) time.Duration {
		for range replies {
			c.Learn(Event{Subject: about, Outcome: Replied, Took: took}, noon)
		}
		return c.Estimate(about, noon).Longest
	}
	longestAfter(1, time.Second)
	if soon, later := longestAfter(5, time.Millisecond), longestAfter(300, time.Millisecond); soon < time.Second/2 || later != time.Millisecond {
		t.Errorf("the longest is %s, and later %s", soon, later)
	}
}

func TestAServerRanksLaterWhileItsFirstReplyIsAwaited(t *testing.T) {
	c, about := New(), subjectAt("192.0.2.1:53")
	c.Server(about.To).Enter(1, noon)
	if rank := c.Estimate(about, noon.Add(time.Second)).Rank; rank < time.Second {
		t.Errorf("after a second, its rank is %s", rank)
	}
}

func TestAnOldTimeCountsForEverLess(t *testing.T) {
	c, near, far := New(), subjectAt("192.0.2.1:53"), subjectAt("192.0.2.2:53")
	c.Draw = func(string) uint32 { return 0 }
	farIsNext := func(now time.Time) bool { return c.Estimate(far, now).Rank <= c.Estimate(near, now).Rank }
	c.Learn(Event{Subject: near, Outcome: Replied, Took: 10 * time.Millisecond}, noon)
	c.Learn(Event{Subject: far, Outcome: Replied, Took: 100 * time.Millisecond}, noon)
	if farIsNext(noon.Add(24 * time.Hour)) {
		t.Error("after a pause, the near server no longer comes first")
	}
	for after, want := range map[time.Duration]bool{time.Hour: false, 2 * time.Hour: true} {
		c.Learn(Event{Subject: near, Outcome: Replied, Took: 10 * time.Millisecond}, noon.Add(after))
		if got := farIsNext(noon.Add(after)); got != want {
			t.Errorf("after %s of asking the near one, the far one has its turn: %t", after, got)
		}
	}
}
