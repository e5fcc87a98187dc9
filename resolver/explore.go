package resolver

// This file times a zone's servers without making a client wait for the far ones. Each new server is asked
// for its key anyway, by a probe that holds no client's name. So that is sent ahead of any query.

// maxProbesAhead is how many servers one round may probe besides those that it asks.
const maxProbesAhead = 2

// worthProbing reports whether a probe would time a candidate that could later take the place of the one
// that has been asked. None without a key can take the place of one with a key.
func worthProbing(c, asked *candidate) bool {
	return c.Unknown && c.reverse != reverseKnown && c.available() && !c.asked && !c.keyed() && !asked.keyed()
}

// probeOthers goes with a query. A recording has no such probes, which would race with the queries.
func (r *round) probeOthers(asked *candidate) {
	req := r.lookup.request
	if r.cut.forwards() || req.resolver.isTaped() {
		return
	}
	for _, c := range r.servers.candidates {
		if r.progress.probesAhead < maxProbesAhead && worthProbing(c, asked) {
			r.progress.probesAhead++
			c.Unknown = false
			startReverseProbe(req, req.taskBudget, r.cut, c.to, req.resolver.mayProbeAhead)
		}
	}
}

// mayProbeAhead leaves half of each limit to the probes of servers that are being asked.
func (r *Resolver) mayProbeAhead() bool {
	return r.goroutines.tasks.Load() < maxOptional/2 && r.probeRate.Tokens() > reverseProbeBurst/2 && r.probeRate.Allow()
}
