package cache

import (
	"bytes"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// A Scope is one name or, with Tree set, a name and all below it.
type Scope struct {
	Name dnswire.Name
	Tree bool
}

func (s Scope) has(name dnswire.Name) bool { return name == s.Name || s.Tree && name.Within(s.Name) }

func (s Scope) bearsOn(key cachekey.Key, value []byte) bool {
	if key.Table() == serverKeyTable {
		return s.hasServerKeys(key, value)
	}
	q := key.Question()
	return s.has(q.Name) || key.Table() == answerTable && q.Type == Subtree && s.Name.Below(q.Name)
}

// Flush drops all that the cache says about the names in scope, and returns how many entries that
// was. An NSEC record speaks of names other than its owner, and a [Subtree] answer of the names below
// it, so those that could bear on the scope go too. So do the keys at servers' reverse
// names in scope.
func (c *Cache) Flush(scope Scope) (dropped int) {
	c.store.each(func(key cachekey.Key, value []byte, _ lease.Lease) bool {
		if !scope.bearsOn(key, value) {
			return false
		}
		dropped++
		return true
	}, nil)
	dropped += c.subnets.flush(scope)

	c.chains.mu.Lock()
	defer c.chains.mu.Unlock()
	for _, zone := range c.chains.zones.Keys() {
		if scope.has(zone) || scope.Name.Within(zone) {
			c.chains.zones.Remove(zone)
			dropped++
		}
	}
	return dropped
}

// List returns up to limit of the answers and failures in scope, fresh and stale, in no order.
func (c *Cache) List(scope Scope, limit int, now time.Time) []Hit {
	var hits []Hit
	c.store.each(func(key cachekey.Key, value []byte, l lease.Lease) bool {
		left := l.Left(lease.Seconds(now))
		var buf cachekey.Buffer
		failure := key.Table() == failureTable && left > 0 && bytes.Equal(key, c.failures().key(&buf, key.Question())) // of this epoch
		if len(hits) < limit && (key.Table() == answerTable || failure) {
			if q := key.Question(); scope.has(q.Name) {
				d := decoder{rest: bytes.Clone(value)}
				hits = append(hits, Hit{d.answer(q, uint32(max(left, 0))), l.TTL, left})
			}
		}
		return false
	}, nil)
	return c.subnets.list(hits, scope, c.failures(), limit, now)
}
