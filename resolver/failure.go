package resolver

import (
	"net/netip"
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
func (c *cacheView) rememberFailure(a *dnswire.Answer) {
	hold := uint32(firstHold)
	subnet := noSubnet
	if a.Scope != nil {
		subnet = a.Scope.Subnet
	}
	if last, recent := c.lastFailure(a.Question, subnet); recent {
		hold = last.Lifetime
		if age(last) >= firstHold {
			hold = min(2*hold, mostHold)
		}
	}
	c.write(func(now time.Time) { c.store.PutFailure(a, hold, now) })
}

func (c *cacheView) hasFailed(q dnswire.Question, subnet netip.Prefix) bool {
	return c.store.FailureFor(q, subnet, c.now()).Fresh()
}

// lastFailure returns a question's last failure, and whether it is recent enough to lengthen the next one's hold.
func (c *cacheView) lastFailure(q dnswire.Question, subnet netip.Prefix) (last cache.Hit, recent bool) {
	last = c.store.FailureFor(q, subnet, c.now())
	return last, last.Answer != nil && last.Left > -mostHold
}

// recallFailure returns the failure that stands in the way of asking again, or nil.
func (c *cacheView) recallFailure(q dnswire.Question, subnet netip.Prefix, p purpose, now time.Time) *dnswire.Answer {
	failure := c.store.FailureFor(q, subnet, now)
	switch {
	case !failure.Fresh():
	case !p.in(clients) && age(failure) >= firstHold:
	case p == forCheckingClient && failure.Status != dnswire.Bogus && failure.Reason.Bogus(): // the data was not kept
	default:
		return failure.Answer
	}
	return nil
}

// age returns the seconds since an entry was stored.
func age(hit cache.Hit) int64 { return int64(hit.Lifetime) - hit.Left }

// doubtKeys cuts short the life of a zone's DS and DNSKEY sets, if a failure suggests that the zone
// has moved on from them. Owners do change keys, or stop signing, without waiting out the TTLs.
func (c *cacheView) doubtKeys(e *dnswire.Error) {
	if e.Code != dns.ExtendedErrorCodeDNSKEYMissing && e.Code != dns.ExtendedErrorCodeRRSIGsMissing {
		return
	}
	c.write(func(now time.Time) {
		for _, rrtype := range [...]uint16{dns.TypeDS, dns.TypeDNSKEY} {
			if hit := c.store.Get(dnswire.Question{Name: e.Zone, Type: rrtype}, now); hit.Left > mostHold {
				c.store.Put(hit.Answer, mostHold, now)
			}
		}
	})
}
