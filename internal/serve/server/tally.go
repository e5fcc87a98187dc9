package server

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	protocols = int(transport.QUIC) + 1

	// defaultView is what the metrics and the query log call the view of the clients that no other takes.
	defaultView = "default"
)

// label differs for every view, even one that the settings name "default".
func (v *View) label() string {
	const prefix = "views."
	if v.Name == defaultView || strings.HasPrefix(v.Name, prefix) {
		return prefix + v.Name
	}
	return cmp.Or(v.Name, defaultView)
}

// A tally counts the replies to one view's clients, at one listener, by one protocol.
// Of the many that there could be, only those in use take memory.
type tally struct {
	shards [shards]atomic.Pointer[tallyShard]
}

type tallyKey struct {
	view     string         // empty for a query that got no view, and for the views that are gone
	listener netip.AddrPort // zero for the listeners that are gone
	protocol transport.Protocol
}

// A tallyShard fills whole cache lines, and counts each reply in just one of its counters.
type tallyShard struct {
	// hits are the plain answers that the cache gave at once: by rcode, as in hitRcodes; by verdict,
	// Insecure or Secure; and by type. One addition so serves every metric.
	hits    [len(hitRcodes)][2][len(countedTypes)]atomic.Uint64
	replies [sources][otherRcodes + 1]atomic.Uint64
}

var hitRcodes = [...]int{dns.RcodeSuccess, dns.RcodeNameError}

// addTo adds all that t has counted to sum.
func (t *tally) addTo(sum *tallyShard) {
	add := func(to, from []atomic.Uint64) {
		for i := range from {
			if n := from[i].Load(); n > 0 {
				to[i].Add(n)
			}
		}
	}
	for i := range t.shards {
		shard := t.shards[i].Load()
		if shard == nil {
			continue
		}
		for rcode := range shard.hits {
			for verdict := range shard.hits[rcode] {
				add(sum.hits[rcode][verdict][:], shard.hits[rcode][verdict][:])
			}
		}
		for source := range shard.replies {
			add(sum.replies[source][:], shard.replies[source][:])
		}
	}
}

// tallies keeps them through reloads.
type tallies struct {
	mu        sync.Mutex // guards all below
	byKey     map[tallyKey]*tally
	views     map[string]bool  // those in force
	listeners []netip.AddrPort // likewise
}

// A tallyIndex finds a view's tallies without a lock: by a listener's place in the settings, and then by protocol.
type tallyIndex [][protocols]atomic.Pointer[tally]

// adopt gives new settings their indexes. What was counted for a view or a listener that they lack
// stays in the totals, and loses that name.
func (ts *tallies) adopt(s *Settings) {
	s.listeners = append([]netip.AddrPort{{}}, s.Listeners...)
	s.viewless, s.tallies = make(tallyIndex, len(s.listeners)), make(tallyIndex, len(s.listeners))
	views := map[string]bool{defaultView: true}
	s.Views = slices.Clone(s.Views)
	for i := range s.Views {
		s.Views[i].tallies = make(tallyIndex, len(s.listeners))
		views[s.Views[i].label()] = true
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.views, ts.listeners = views, s.Listeners
	for key, t := range ts.byKey {
		if heir := ts.findLocked(key); heir != t {
			heir.shards[0].CompareAndSwap(nil, new(tallyShard))
			t.addTo(heir.shards[0].Load())
			delete(ts.byKey, key)
		}
	}
}

func (ts *tallies) find(key tallyKey) *tally {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.findLocked(key)
}

func (ts *tallies) findLocked(key tallyKey) *tally {
	if !ts.views[key.view] {
		key.view = ""
	}
	if !slices.Contains(ts.listeners, key.listener) {
		key.listener = netip.AddrPort{}
	}
	if ts.byKey[key] == nil {
		ts.byKey[key] = new(tally)
	}
	return ts.byKey[key]
}

// findTally takes a lock. It is for the first reply of its kind under some settings, and for one that a reload has overtaken.
func (c *call) findTally() *tally {
	key := tallyKey{listener: c.settings.listeners[c.req.Place], protocol: c.req.Protocol}
	if c.view != nil {
		key.view = c.view.label()
	}
	return c.server.counts.tallies.find(key)
}
