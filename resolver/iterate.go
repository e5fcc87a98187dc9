package resolver

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// iterate descends from the closest known cut until a server answers. Each referral leads to a
// longer name, and it goes back to a parent, or past each route, only once, so it ends.
func iterate(l *lookup) (outcome, error) {
	home := l.question.Home()
	start := home
	if l.startFrom != "" && home.Within(l.serverOf) {
		start = l.startFrom
	}
	m := minimiser{on: !l.request.settings.cfg.NoMinimisation}
	var doubted *cut  // the cached cut whose servers have all failed, if its parent is being asked again
	var failure error // theirs
	for at := closestCut(l, start); ; {
		if l.glueFor == l.question.Name && lendsGlue(l, at, l.glueFor) {
			return outcome{atGlue: true}, nil
		}
		o, err := visitCut(l, at, &m)
		if err != nil && beginBypass(l, at) {
			doubted, at = nil, closestCut(l, start)
			continue
		}
		if doubted != nil && (err != nil || o.next != nil && o.next.Zone == doubted.Zone) {
			l.request.resolver.delegationRefetches.note(doubted.Zone, l.request)
			if err != nil && at.Zone != doubted.Zone || err == nil && sameServers(o.next, doubted) {
				o, err = outcome{}, failure
			}
		} else if err != nil && mayAskParentAgain(l, at) {
			doubted, failure, at = at, err, closestCut(l, at.Zone.Parent())
			m.doubted = doubted.Zone
			continue
		}
		if o.answer != nil && fromChildSide(o.answer) && !m.thorough && !at.forwards() && home != at.Zone {
			// The server has the zone's child and an ancestor, but not its parent. Only asking for each
			// name in between brings out the referral to that.
			m, o = minimiser{on: true, thorough: true}, outcome{next: at, intercepted: o.intercepted}
		}
		if (err != nil || o.intercepted) && at.route == nil && awaitFallback(l) {
			if fallback := closestCut(l, home); fallback.forwards() {
				o.next = fallback
			}
		}
		if o.next == nil {
			return o, err
		}
		at = o.next
	}
}

// mayAskParentAgain reports whether a cut whose servers have all failed may have moved since it was cached.
func mayAskParentAgain(l *lookup, at *cut) bool {
	req := l.request
	if l.serverOf != "" && req.ownFault.Load() { // most likely a cycle among servers' names
		return false
	}
	if at.Keyed && !at.Sealed { // whoever silenced its servers could forge a referral without the key
		return false
	}
	return at.route == nil && at.Zone != dnswire.Root && req.learnt.cut(at.Zone) != at && l.startFrom == "" && !req.shed.Load() &&
		!fallingBack(l) && req.maySend(at.Zone) == nil && req.resolver.delegationRefetches.allows(at.Zone, req)
}

// sameServers reports whether a new referral offers no name or address that an old one lacked.
func sameServers(fresh, old *cut) bool {
	for _, server := range fresh.Servers {
		i := slices.IndexFunc(old.Servers, func(s cache.NameServer) bool { return s.Name == server.Name })
		if i < 0 || slices.ContainsFunc(server.Addrs, func(addr netip.Addr) bool { return !slices.Contains(old.Servers[i].Addrs, addr) }) {
			return false
		}
	}
	return true
}

// fromChildSide reports whether a question for the parent's side of a cut got the child's denial.
func fromChildSide(a *dnswire.Answer) bool {
	_, own := dnswire.Find(a.Authority, a.Name, dns.TypeSOA)
	return own && a.Home() != a.Name
}
