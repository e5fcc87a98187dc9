package resolver

import (
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// A failure is held for firstHold seconds, and for twice as long each time that it recurs (RFC 9520
// §3.2). The resolver's own lookups never back off past the first, because every new name in a zone
// depends on them, and should work soon after the zone does.
const (
	firstHold = 3
	mostHold  = 30
)

// rememberFailure caches a failure: Bogus data, or a Reason alone.
func (s *settings) rememberFailure(a *dnswire.Answer) {
	hold := uint32(firstHold)
	if last := s.cache.Failure(a.Question, s.now()); last.Answer != nil && last.Left > -mostHold {
		if hold = last.Lifetime; int64(last.Lifetime)-last.Left >= firstHold {
			hold = min(2*hold, mostHold)
		}
	}
	s.store(func(now time.Time) { s.cache.PutFailure(a, hold, now) })
}

// recallFailure returns the failure that stands in the way of asking again, if any does.
func (s *settings) recallFailure(q dnswire.Question, m manner, now time.Time) cache.Hit {
	failure := s.cache.Failure(q, now)
	switch {
	case !failure.Fresh():
	case m.internal && int64(failure.Lifetime)-failure.Left >= firstHold:
	case m.cd && failure.Status != dnswire.Bogus && failure.Reason.Bogus(): // the data was not kept
	default:
		return failure
	}
	return cache.Hit{}
}

// doubtKeys cuts short the life of a zone's DS and DNSKEY sets, if a failure suggests that the zone
// has moved on from them. Owners do change keys, or stop signing, without waiting out the TTLs.
func (s *settings) doubtKeys(e *dnswire.Error) {
	if e.Code != dns.ExtendedErrorCodeDNSKEYMissing && e.Code != dns.ExtendedErrorCodeRRSIGsMissing {
		return
	}
	s.store(func(now time.Time) {
		for _, rrtype := range [...]uint16{dns.TypeDS, dns.TypeDNSKEY} {
			if hit := s.cache.Get(dnswire.Question{Name: e.Zone, Type: rrtype}, now); hit.Left > mostHold {
				s.cache.Put(hit.Answer, mostHold, now)
			}
		}
	})
}
