package cache

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// A Delegation is a zone cut, as the parent's referral described it.
type Delegation struct {
	Zone    dnswire.Name
	Parent  dnswire.Name // the delegation whose server made the referral; zero if that is configured
	Servers []NameServer
	Keyed   bool // the referral had an NSK, or its NSEC or NSEC3 listed one
	Sealed  bool // the referral came under a trusted seal, so no one on the path changed it
}

// A NameServer is one NS record, with its glue.
type NameServer struct {
	Name  dnswire.Name
	Addrs []netip.Addr
}

// PutDelegation keeps a delegation for ttl seconds.
func (c *Cache) PutDelegation(d *Delegation, ttl uint32, now time.Time) {
	if ttl == 0 || layout.CheckName(d.Zone) != nil {
		return
	}
	var buf cachekey.Buffer
	var scratch [512]byte
	c.store.Put(store.Entry{Key: delegationKey(&buf, d.Zone), Value: encoder(scratch[:0]).delegation(d), Lease: lease.New(ttl, now)}, nil)
}

// Delegation returns the delegation of zone, or nil. One is believed only while the delegations
// above it are, so that a revoked zone cannot live on through cuts of its own making.
func (c *Cache) Delegation(zone dnswire.Name, now time.Time) *Delegation {
	var found *Delegation
	for next := zone; next != ""; {
		var buf cachekey.Buffer
		value, l := c.store.Get(delegationKey(&buf, next))
		switch d := (decoder{rest: value}); {
		case l.Left(lease.Seconds(now)) <= 0:
			return nil
		case found == nil:
			found = d.delegation(zone)
			next = found.Parent
		default:
			next = d.parent(next)
		}
	}
	return found
}

// HasDelegation reports whether a referral to zone has been seen, and has not expired.
func (c *Cache) HasDelegation(zone dnswire.Name, now time.Time) bool {
	var buf cachekey.Buffer
	_, l := c.store.Get(delegationKey(&buf, zone))
	return l.Left(lease.Seconds(now)) > 0
}

func (e encoder) delegation(d *Delegation) encoder {
	e = e.name(d.Parent, d.Zone).flag(d.Keyed).flag(d.Sealed).number(len(d.Servers))
	for _, server := range d.Servers {
		e = e.name(server.Name, d.Zone).number(len(server.Addrs))
		for _, addr := range server.Addrs {
			e = e.addr(addr)
		}
	}
	return e
}

func (d *decoder) parent(zone dnswire.Name) dnswire.Name {
	if parent := d.name(zone); zone.Below(parent) {
		return parent
	}
	return ""
}

// delegation's result shares none of the decoder's bytes.
func (d *decoder) delegation(zone dnswire.Name) *Delegation {
	cut := &Delegation{Zone: zone, Parent: d.parent(zone), Keyed: d.byte() == 1, Sealed: d.byte() == 1}
	cut.Servers = make([]NameServer, d.count())
	for i := range cut.Servers {
		server := NameServer{d.name(zone), make([]netip.Addr, d.count())}
		for j := range server.Addrs {
			server.Addrs[j] = d.addr()
		}
		cut.Servers[i] = server
		if server.Name == "" || slices.Contains(server.Addrs, netip.Addr{}) {
			d.fail()
		}
	}
	return cut
}
