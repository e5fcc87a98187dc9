package cache

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// Subtree is the type under which to put an answer that speaks for every name below its own: a
// proved NXDOMAIN (RFC 8020) or a DNAME. No record has this type.
const Subtree uint16 = 0

// A Hit is an answer from the cache. It is the caller's own copy, and its records carry the TTL that
// is left.
type Hit struct {
	*dnswire.Answer
	Lifetime uint32 // the seconds for which it was stored
	Left     int64  // the seconds that remain; zero or less says how long it has been stale
}

// Fresh reports whether there is an answer, and it has not expired.
func (h Hit) Fresh() bool { return h.Left > 0 }

// Put keeps an answer for ttl seconds, under its question. An unchecked answer, such as the DS set
// from a referral, does not replace a fresh one that has been validated.
//
// With a ttl of zero it keeps nothing, but drops the expired answers that this one outdates.
//
// Covert records and their signatures are left out, and an answer to a covert question is refused.
// An answer with a Scope is kept for the clients in that alone.
func (c *Cache) Put(a *dnswire.Answer, ttl uint32, now time.Time) {
	if ttl == 0 {
		c.subnets.dropExpired(a, now)
		c.dropExpired(a.Question, now)
		c.dropExpired(dnswire.Question{Name: a.Name, Type: dns.TypeCNAME}, now)
		return
	}
	var keep func(store.Entry) bool
	if a.Status == dnswire.Unchecked {
		keep = func(old store.Entry) bool {
			return statusOf(old.Value[0]) != dnswire.Unchecked && old.Lease.Left(lease.Seconds(now)) > 0
		}
	}
	c.putAnswer(answers, a, lease.New(ttl, now), keep)
}

func (c *Cache) dropExpired(q dnswire.Question, now time.Time) {
	var buf cachekey.Buffer
	c.store.DropExpired(answers.key(&buf, q), lease.Seconds(now))
}

// Get returns the answer that was put under q, fresh or stale. Its Answer is nil if there is none.
func (c *Cache) Get(q dnswire.Question, now time.Time) Hit {
	return c.getAnswer(answers, q, now)
}

// GetFor is [Cache.Get] for a client in a subnet: it returns only an answer whose Scope covers that,
// and of those that are fresh the most specific. With a subnet of no bits it is the same as Get.
func (c *Cache) GetFor(q dnswire.Question, subnet netip.Prefix, now time.Time) Hit {
	return c.getAnswerFor(answers, q, subnet, now)
}

// PutFailure remembers for ttl seconds that a question failed, and why (RFC 9520). If the failure is
// Bogus data, a holds that too, for clients that set CD. Failures are kept apart from answers, so
// that one never evicts an answer that could be served stale.
func (c *Cache) PutFailure(a *dnswire.Answer, ttl uint32, now time.Time) {
	c.putAnswer(c.failures(), a, lease.New(ttl, now), nil)
}

// Failure returns the last failure of q, fresh or stale. Its Answer is nil if there is none.
func (c *Cache) Failure(q dnswire.Question, now time.Time) Hit {
	return c.getAnswer(c.failures(), q, now)
}

// FailureFor is [Cache.Failure] for a client in a subnet.
func (c *Cache) FailureFor(q dnswire.Question, subnet netip.Prefix, now time.Time) Hit {
	return c.getAnswerFor(c.failures(), q, subnet, now)
}

// ForgetFailures drops every failure at once.
func (c *Cache) ForgetFailures() { c.failureEpoch.Add(1) }

func (c *Cache) putAnswer(in partition, a *dnswire.Answer, l lease.Lease, keep func(store.Entry) bool) {
	clean := *a
	clean.Records, _ = c.covert.Strip(a.Records)
	clean.Authority, _ = c.covert.Strip(a.Authority)
	if l.TTL == 0 || layout.CheckName(a.Name) != nil || c.covert.Has(a.Type) || len(clean.Records) == 0 && len(a.Records) > 0 {
		return
	}
	var scratch [1024]byte
	if hasSubnet(a) && c.subnets.put(in, a, encoder(scratch[:0]).answer(&clean), l) {
		return
	}
	var buf cachekey.Buffer
	c.store.Put(store.Entry{Key: in.key(&buf, a.Question), Value: encoder(scratch[:0]).storedAnswer(&clean), Lease: l}, keep)
}

func (c *Cache) getAnswerFor(in partition, q dnswire.Question, subnet netip.Prefix, now time.Time) Hit {
	if subnet.Bits() <= 0 {
		return c.getAnswer(in, q, now)
	}
	scoped := c.subnets.get(in, q, subnet, now)
	if scoped.Fresh() {
		return scoped
	}
	general := c.getAnswer(in, q, now)
	if general.Answer == nil || general.Scope != nil || scoped.Answer != nil && scoped.Left > general.Left {
		return scoped
	}
	return general
}

func (c *Cache) getAnswer(in partition, q dnswire.Question, now time.Time) Hit {
	var buf cachekey.Buffer
	key := in.key(&buf, q)
	if value, l := c.store.Get(key); value != nil {
		return hitOf(store.Entry{Key: key, Value: value, Lease: l}, q, now)
	}
	return Hit{}
}

// hitOf takes the entry of an answer or a failure, and its question.
func hitOf(e store.Entry, q dnswire.Question, now time.Time) Hit {
	d, left := decoder{rest: encoder(nil).fullValue(e)}, e.Lease.Left(lease.Seconds(now))
	return Hit{d.answer(q, uint32(max(left, 0))), e.Lease.TTL, left}
}

// The first byte of an encoded answer holds its kind, its status and these flags.
const (
	unsignedCutFlag = 1 << 4
	reasonFlag      = 1 << 5
	noSubnetFlag    = 1 << 6 // it is only for clients that have no subnet
)

func statusOf(first byte) dnswire.Status { return dnswire.Status(first >> 2 & 3) }

func firstByte(a *dnswire.Answer) byte {
	first := byte(a.Kind&3) | byte(a.Status&3)<<2
	if a.UnsignedCut {
		first |= unsignedCutFlag
	}
	if a.Reason != nil {
		first |= reasonFlag
	}
	if a.Scope != nil && !hasSubnet(a) {
		first |= noSubnetFlag
	}
	return first
}

func (e encoder) answer(a *dnswire.Answer) encoder {
	e = append(e, firstByte(a)).name(a.Zone, a.Name).sets(a.Records, a.Name).sets(a.Authority, a.Name)
	if r := a.Reason; r != nil {
		e = e.number(int(r.Code)).name(r.Zone, a.Name).addr(r.Server).bytes([]byte(r.Reason))
	}
	return e
}

func (d *decoder) answer(q dnswire.Question, ttl uint32) *dnswire.Answer {
	first := d.byte()
	a := &dnswire.Answer{
		Question: q, Kind: dnswire.Kind(first & 3), Status: statusOf(first), UnsignedCut: first&unsignedCutFlag != 0,
		Zone: d.name(q.Name), Records: d.sets(q.Name, ttl), Authority: d.sets(q.Name, ttl),
	}
	if first&noSubnetFlag != 0 {
		a.Scope = new(dnswire.Scope)
	}
	if first&reasonFlag != 0 {
		a.Reason = &dnswire.Error{Code: uint16(d.number()), Zone: d.name(q.Name), Server: d.addr(), Reason: string(d.bytes())}
	}
	return a
}
