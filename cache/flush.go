package cache

import (
	"bytes"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// A Scope is one name or, with Tree set, a name and all below it.
type Scope struct {
	Name dnswire.Name
	Tree bool
}

func (s Scope) has(name dnswire.Name) bool { return name == s.Name || s.Tree && name.Within(s.Name) }

// hasKey allocates nothing, since a scan asks it about millions.
func (s Scope) hasKey(key cachekey.Key) bool {
	name := key.Name()
	for s.Tree && len(name) > len(s.Name) {
		name = name[1+name[0]:]
	}
	return s.Name != "" && string(name) == string(s.Name)
}

func (s Scope) bearsOn(e store.Entry) bool {
	if e.Key.Table() == serverKeyTable {
		return s.hasServerKeys(e)
	}
	return s.hasKey(e.Key) || e.Key.Table() == answerTable && e.Key.Type() == Subtree && s.Name.Below(dnswire.Name(e.Key.Name()))
}

// Flush drops all that the cache says about the names in scope, and returns how many entries that
// was. An NSEC record speaks of names other than its owner, and a [Subtree] answer of the names below
// it, so those that could bear on the scope go too. So do the keys at servers' reverse
// names in scope.
//
// It holds up no other call, and with millions of names it can take seconds.
func (c *Cache) Flush(scope Scope) (dropped int) {
	flushOthers := func() { dropped = c.chains.flush(scope) + c.subnets.flush(scope) }
	if scope == (Scope{dnswire.Root, true}) {
		stored := c.store.Clear()
		flushOthers()
		return stored + dropped
	}
	stored := c.store.Flush(scope.bearsOn, flushOthers)
	return stored + dropped
}

// List returns up to limit of the answers and failures in scope, fresh and stale, in no order.
func (c *Cache) List(scope Scope, limit int, now time.Time) []Hit {
	var hits []Hit
	for e := range c.store.All() {
		if len(hits) >= limit {
			return hits
		}
		if table := e.Key.Table(); table != answerTable && table != failureTable || !scope.hasKey(e.Key) {
			continue
		}
		var buf cachekey.Buffer
		q := e.Key.Question()
		inForce := e.Lease.Left(lease.Seconds(now)) > 0 && bytes.Equal(e.Key, c.failures().key(&buf, q)) // as a failure of this epoch
		if e.Key.Table() == answerTable || inForce {
			hits = append(hits, hitOf(e, q, now))
		}
	}
	return c.subnets.list(hits, scope, c.failures(), limit, now)
}
