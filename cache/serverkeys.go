package cache

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// ServerKeys is what is known of the NSK records at one server's reverse name. It is filed under the
// address, where no client's question can reach it.
type ServerKeys struct {
	NSKs     [][]byte // validated RDATA; none if the server was found to have no key
	Lifetime uint32   // the seconds for which it was stored; zero if nothing is known
	Left     int64    // the seconds that remain; zero or less once it has expired
}

// PutServerKeys remembers a server's keys, or that it has none, for ttl seconds. A flush of its
// reverse name drops them.
func (c *Cache) PutServerKeys(server netip.Addr, nsks [][]byte, ttl uint32, now time.Time) {
	c.PutAliasedServerKeys(server, nil, nsks, ttl, now)
}

// PutAliasedServerKeys is [Cache.PutServerKeys] for a reverse name whose aliases led through the
// given targets (RFC 2317). A flush of any of those drops the keys too.
func (c *Cache) PutAliasedServerKeys(server netip.Addr, targets []dnswire.Name, nsks [][]byte, ttl uint32, now time.Time) {
	value := encoder(nil).list(nsks)
	for _, target := range targets {
		value = append(value, target...)
	}
	var buf cachekey.Buffer
	c.store.Put(store.Entry{Key: serverKey(&buf, server), Value: value, Lease: lease.New(ttl, now)}, nil)
}

// ServerKeys returns what was last put for a server, fresh or not.
func (c *Cache) ServerKeys(server netip.Addr, now time.Time) ServerKeys {
	var buf cachekey.Buffer
	value, l := c.store.Get(serverKey(&buf, server))
	if value == nil {
		return ServerKeys{}
	}
	keys := ServerKeys{Lifetime: l.TTL, Left: l.Left(lease.Seconds(now))}
	if len(value) > 1 {
		keys.NSKs = (&decoder{rest: bytes.Clone(value)}).list()
	}
	return keys
}

// hasServerKeys reports whether an entry of a server's keys was learnt from a name in scope.
func (s Scope) hasServerKeys(e store.Entry) bool {
	var names []dnswire.Name
	if addr, ok := netip.AddrFromSlice(e.Key.Rest()); ok {
		names = append(names, dnswire.Name(layout.ReverseName(addr)))
	}
	d := decoder{rest: e.Value}
	d.list()
	for target, rest, ok := dnswire.CutName(d.rest); ok; target, rest, ok = dnswire.CutName(rest) {
		names = append(names, target)
	}
	return slices.ContainsFunc(names, s.has)
}
