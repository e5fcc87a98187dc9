package server

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// outageZones is how many zones must fail, with no success among them, to put the fault at this end.
const outageZones = 3

// An outage is the zones that have failed since the network last gave an answer.
type outage struct {
	count atomic.Int32 // of zones, so that a success takes no lock while all is well

	mu    sync.Mutex
	zones []dnswire.Name
}

// noteLookup takes a stale answer for the failure that it hides. A forwarded zone says nothing of the
// way out, since its servers are often in the same house.
func (c *call) noteLookup(name dnswire.Name, note *dnswire.Error, err error) {
	o := &c.server.outage
	failed, count := err != nil || isStale(note), o.count.Load()
	if !failed && count == 0 || failed && count == outageZones || slices.ContainsFunc(c.settings.Forwarded, name.Within) {
		return
	}
	if err != nil {
		note = dnswire.AsError(err)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !failed {
		o.zones = nil
	} else if zone := blamedZone(name, note); len(o.zones) < outageZones && !slices.Contains(o.zones, zone) {
		o.zones = append(o.zones, zone)
	}
	o.count.Store(int32(len(o.zones)))
}

func isStale(note *dnswire.Error) bool {
	return note != nil && (note.Code == dns.ExtendedErrorCodeStaleAnswer || note.Code == dns.ExtendedErrorCodeStaleNXDOMAINAnswer)
}

// blamedZone counts each failure at the root as one of its own, and otherwise guesses a zone where the reason names none.
func blamedZone(name dnswire.Name, why *dnswire.Error) dnswire.Name {
	if why.Zone == dnswire.Root {
		return name
	}
	return cmp.Or(why.Zone, name.Parent())
}
