package resolver

// This file is what a round does while a reply is slow in coming. A timeout must allow for the farthest
// server, but no client should wait that long while another may be near.

import (
	"slices"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/internal/resolve/infra"
)

// These bound what one round adds to its queries before their timeouts.
const maxStandbys, maxStandbyLookups = 2, 2

// chooseStandby returns what to do if the query to s.awaited has brought no news after the step's
// leastWait: to ask another server too, to look for one, or nothing. It reads no clock and sends nothing.
func chooseStandby(s situation) (best step) {
	if s.probe || s.strict || s.typicalRTT == 0 || s.progress.standbys >= maxStandbys || s.progress.stalls > 0 {
		return step{action: giveUp}
	}
	for _, c := range s.candidates {
		if delay, ok := standbyDelay(s, c); ok && (best.action == giveUp || delay < best.leastWait) {
			best = step{action: askServer, server: c, leastWait: delay}
		}
	}
	const lookupDelay = 2 * infra.Slack
	if h, ok := standbyHost(s); ok && (best.action == giveUp || best.leastWait > 2*s.typicalRTT+lookupDelay) {
		return step{action: lookUpAddress, host: h, leastWait: lookupDelay}
	}
	return best
}

// standbyDelay is twice what a candidate is expected to take, if it can be a standby. Unless it may
// be much the quicker, the awaited server also gets all that a turn to TCP or a slow name has taken it lately.
func standbyDelay(s situation, c *candidate) (delay time.Duration, ok bool) {
	if !c.available() || c.awaited || c.tries > 1 || c == s.awaited || s.awaited.keyed() && !c.keyed() {
		return 0, false
	}
	switch {
	case !c.Timed:
		delay = 2*max(c.Hope, s.typicalRTT) + time.Duration(1+s.progress.standbys)*infra.Slack
	case s.awaited.Timed && c.Hope >= s.awaited.Hope/2:
		delay = max(2*c.Hope, 3*s.awaited.Longest) + infra.Slack
	default:
		delay = 2*c.Hope + infra.Slack
	}
	for _, twin := range s.candidates {
		switch {
		case !twin.asked || twin == c || twin.name != c.name || c.name == "":
		case twin.to.Addr.Addr().Is4() == c.to.Addr.Addr().Is4(): // it is likely just as far
			return 0, false
		default: // only the path is another
			delay += 2 * infra.Slack
		}
	}
	return delay, true
}

// standbyHost returns the server's name that is most worth looking up, of those with no address yet.
func standbyHost(s situation) (choice host, ok bool) {
	if !s.clientWaits || s.progress.standbyLookups >= maxStandbyLookups {
		return host{}, false
	}
	s.hosts = slices.DeleteFunc(slices.Clone(s.hosts), func(h host) bool {
		return h.secondOpinion || h.borrowed || h.forwarder != nil || s.awaited.keyed() && !h.keyed
	})
	return bestHost(s, nil)
}

// askStandbys does what [chooseStandby] says, until there is news. Whatever a standby needs is fetched
// in the background, so that the first reply is taken as soon as it comes.
func (r *round) askStandbys() {
	for r.inbox.awaiting() {
		first := r.inbox.pending[slices.IndexFunc(r.inbox.pending, pendingQuery.awaited)]
		now := r.situation()
		now.awaited = first.server
		s := chooseStandby(now)
		if s.action == giveUp || !quietUntil(&r.inbox, time.After(s.leastWait-time.Since(first.sent))) {
			return
		}
		if r.lookup.request.maySend(r.cut.Zone) != nil {
			return
		}
		if s.action == lookUpAddress {
			r.findStandby(s.host)
		} else {
			r.askStandby(s.server)
		}
	}
}

func (r *round) askStandby(c *candidate) {
	r.progress.standbys++
	if !c.keyed() && c.reverse != reverseKnown && r.keyPatience(c) > 0 {
		probe := r.probeAhead(c)
		if probe == nil || !quietUntil(&r.inbox, probe.done) {
			return
		}
	}
	r.try(step{action: askServer, server: c})
}

// findStandby adds a host's addresses to the list, unless news comes first.
func (r *round) findStandby(h host) {
	r.progress.standbyLookups++
	if mayLookUp(r.servers, h) != nil {
		return
	}
	fetch := r.servers.lookUpInBackground(h)
	if fetch != nil && quietUntil(&r.inbox, fetch.done) {
		r.servers.takeCached() // the search may have found other servers on its way
		r.servers.rank(r.domain, r.question)
	}
}

// passOverSlowProbe puts the standby in the place of a forwarder at first contact, if that is slow to say
// whether it has a key. No query can go to it before then.
func (r *round) passOverSlowProbe(chosen step) step {
	c := chosen.server
	if !r.cut.forwards() || c.keyed() || c.reverse != reverseUnknown {
		return chosen
	}
	now := r.situation()
	now.awaited = c
	standby := chooseStandby(now)
	if standby.action != askServer {
		return chosen
	}
	probe := r.probeAhead(c)
	if probe == nil || probe.wait(time.Now().Add(standby.leastWait)) || probe.hasKey.Load() {
		return chosen
	}
	r.progress.standbys++
	return step{action: askServer, server: standby.server}
}

func (r *round) probeAhead(c *candidate) *task[cache.ServerKeys] {
	req := r.lookup.request
	return startReverseProbe(req, req.taskBudget, r.cut, c.to, req.resolver.mayProbe)
}
