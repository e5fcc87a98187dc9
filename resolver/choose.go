package resolver

// This file decides whom to ask next, and how long to wait. It reads no clock and sends nothing.

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

// maxTries is of one question at one address (RFC 9520 §3.1).
const maxTries = 3

// maxSecondTries bounds the tries at servers that have already given a useless reply, however many
// servers there are.
const maxSecondTries = 4

// maxMismatches is how often a packet that must be ignored may cut a wait short. Each such try takes no
// time, so without a bound a zone could draw a burst of them.
const maxMismatches = 2

// maxStalls bounds the connections that one question may hold open to no purpose.
const maxStalls = 2

// How long the servers of one cut may be silent about one question.
const (
	usualPatience     = 4 * time.Second        // less than a stub resolver's
	lastPatience      = 300 * time.Millisecond // the least that is left after a minimised question
	partialPatience   = time.Second            // about a minimised name, or once a reply without authority is in hand
	hurriedPatience   = 1200 * time.Millisecond
	forwarderPatience = 8 * time.Second
)

func patienceFor(lineage purpose, at *cut) time.Duration {
	switch {
	case lineage.in(hurried):
		return hurriedPatience
	case at.forwards():
		return forwarderPatience
	}
	return usualPatience
}

// A situation is all that the choice depends on.
type situation struct {
	zone             dnswire.Name
	candidates       []*candidate
	hosts            []host // the addresses that could be looked up, in random order
	unreadAddresses  bool   // the cache has not been read for the servers that came with glue
	progress         progress
	patience         time.Duration
	typicalRTT       time.Duration // of all servers
	awaited          *candidate    // the server that has been awaited longest, for chooseStandby
	probe            bool
	forKeys          bool // the question is for a DNSKEY set
	strict           bool // the question may not go in clear text
	clientWaits      bool // the lookup is a client's own, or its validation's
	partial          bool // the name is minimised, and the whole one can be asked instead
	listening        bool // some query that timed out may yet be answered
	hasSecondBest    bool // a reply without authority is in hand
	secondBestDenies bool // it is a denial, which is what a lame server may give
	hasFallback      bool // the root cannot be reached, and forwarders stand in for it
}

// progress is how one question has fared among the servers so far.
type progress struct {
	failures       int           // of every kind
	keyedFailures  int           // those at servers with a key
	silences       int           // those that were timeouts
	stalls         int           // the silences that were on a connection
	mismatches     int           // those at which a packet had to be ignored
	faults         int           // those that were useless replies
	secondTries    int           // the faults that were not a server's first
	standbys       int           // the queries that were sent while another was awaited
	standbyLookups int           // the addresses that were sought for those
	probesAhead    int           // the servers that were probed without being asked
	waited         time.Duration // in silence
	heard          bool          // some server replied, however badly
	explained      bool          // some server's silence has a known cause
	borrowed       bool          // no more glue can be borrowed
	triedTCP       bool
}

func (p *progress) countFailure(c *candidate) {
	p.failures++
	if c.keyed() {
		p.keyedFailures++
	}
}

// A step is what a round is to do next.
type step struct {
	action action

	server    *candidate    // for askServer
	leastWait time.Duration // the floor under the timeout that its round trips suggest; for awaitLate, the whole wait
	overTCP   bool

	// For lookUpAddress:
	host  host
	spare bool // there are other ways to go on, so the lookup may give up early
}

type action uint8

const (
	giveUp        action = iota
	askServer            // send the question
	readAddresses        // add the cached addresses of the servers whose glue has been used so far
	lookUpAddress        // resolve one server's name
	borrowGlue           // add the glue that the servers have in other delegations
	awaitLate            // send nothing, and listen for a late reply
)

// choose returns the next step. It finds another address whenever that promises more than asking the
// best server does, so one dead address is not waited out while other names are untried.
func choose(s situation) step {
	p := s.progress
	switch {
	case p.waited >= s.patience, s.hasFallback && p.failures > 0, s.hasSecondBest && p.waited >= partialPatience:
		return step{action: giveUp}
	case p.stalls >= maxStalls && s.listening:
		return step{action: awaitLate, leastWait: s.patience - p.waited}
	case p.stalls >= maxStalls:
		return step{action: giveUp}
	}
	if c := maybeForged(s); c != nil {
		return step{action: askServer, server: c, overTCP: true}
	}
	best := bestServer(s.candidates, p)
	if s.partial && (p.faults > 1 || p.faults > 0 && (best == nil || best.faults > 0) && len(s.hosts) == 0) {
		return step{action: giveUp}
	}
	if best != nil && s.hasSecondBest && (best.tries > 1 || best.tries > 0 && !s.secondBestDenies) {
		best = nil
	}
	if s.unreadAddresses && (best == nil || p.failures > 0) {
		return step{action: readAddresses}
	}
	if h, ok := bestHost(s, best); ok {
		otherNames := slices.ContainsFunc(s.hosts, func(other host) bool { return other.name != h.name })
		return step{action: lookUpAddress, host: h, spare: best != nil || h.secondOpinion || otherNames || s.hasSecondBest}
	}
	// The tries at a near server all fit in a brief outage. One that has shown no sign of life gets no more.
	spent := slices.IndexFunc(s.candidates, func(c *candidate) bool { return c.silences == maxTries && c.Timed && mayTryTCP(s, c) })
	switch {
	case best != nil && mayDropKeys(s, best):
		return step{action: askServer, server: best, overTCP: true}
	case best != nil:
		return step{action: askServer, server: best, leastWait: leastWait(s, best)}
	case !p.borrowed:
		return step{action: borrowGlue}
	case spent >= 0 && hasTimeForTCP(s):
		return step{action: askServer, server: s.candidates[spent], overTCP: true}
	case s.listening && !s.hasSecondBest && !s.partial:
		return step{action: awaitLate, leastWait: s.patience - p.waited}
	}
	return step{action: giveUp}
}

// bestServer prefers servers with a key, until each has been tried and they have failed maxTries times
// between them. Then it prefers those tried least, and then the quickest.
func bestServer(candidates []*candidate, p progress) (best *candidate) {
	keyedFirst := p.keyedFailures < maxTries ||
		slices.ContainsFunc(candidates, func(c *candidate) bool { return c.keyed() && c.untried() })
	tier := func(c *candidate) int {
		if keyedFirst && !c.keyed() {
			return c.tries + maxTries
		}
		return c.tries
	}
	for _, c := range candidates {
		if !c.available() || c.faults > 0 && p.secondTries >= maxSecondTries {
			continue
		}
		if best == nil || tier(c) < tier(best) || tier(c) == tier(best) && c.Rank < best.Rank {
			best = c
		}
	}
	return best
}

// mayTryTCP reports whether a server can have a try over TCP, which RFC 9520 §3.1 counts apart.
// A round has one, besides those of [mayDropKeys].
func mayTryTCP(s situation, c *candidate) bool {
	return c.to.Protocol == transport.UDP && !c.out && (c.source == noKey || len(c.keys) > 0) && !s.progress.triedTCP
}

// mayDropKeys reports whether a server's silence suggests a path that drops large datagrams (RFC 9715).
// Each such server has a try over TCP before its last.
func mayDropKeys(s situation, c *candidate) bool {
	return s.forKeys && c.silences == maxTries-1 && c.Timed && c.to.Protocol == transport.UDP && !c.askedOverTCP
}

// hasTimeForTCP reports whether a try over TCP that came last would end about when the patience does.
// A forwarder's silence is more often about the name than the path.
func hasTimeForTCP(s situation) bool {
	return !s.hasSecondBest && s.patience > usualPatience/2 && s.patience <= usualPatience && s.progress.waited < s.patience*3/4
}

// maybeForged returns a server whose packet had to be ignored, once it is time for TCP to rule out
// forgery (RFC 5452 §9.3). Until the mismatches mount up, servers that are as well protected come first.
func maybeForged(s situation) *candidate {
	i := slices.IndexFunc(s.candidates, func(c *candidate) bool { return c.mismatched && mayTryTCP(s, c) })
	if i < 0 {
		return nil
	}
	c := s.candidates[i]
	comesFirst := func(other *candidate) bool { return other.untried() && (other.keyed() || !c.keyed()) }
	if s.progress.mismatches < maxMismatches && slices.ContainsFunc(s.candidates, comesFirst) {
		return nil
	}
	return c
}

// bestHost returns the address to look up before best is asked, if there is one. best may be nil.
func bestHost(s situation, best *candidate) (choice host, ok bool) {
	for _, h := range s.hosts {
		if worthLookingUp(s, h, best) && (!ok || lookupCost(h, s.zone) < lookupCost(choice, s.zone)) {
			choice, ok = h, true
		}
	}
	return choice, ok
}

func worthLookingUp(s situation, h host, best *candidate) bool {
	inZone := h.name.Within(s.zone)
	switch {
	case best == nil:
		// Servers that are silent would be just as silent about their own addresses.
		responsive := s.progress.failures == 0 || s.progress.heard && s.progress.waited < s.patience/2
		return !h.secondOpinion || !inZone || responsive
	case h.secondOpinion:
		// It is worth a query once every address has failed twice, before the last tries use up the time.
		return best.tries == maxTries-1 && !inZone
	}
	return best.tries > 0 || h.keyed && best.source != cutKey
}

// lookupCost prefers a name with no address yet, then one outside the zone, and then IPv4.
func lookupCost(h host, zone dnswire.Name) (cost int) {
	if h.secondOpinion || h.borrowed {
		cost += 4
	}
	if h.name.Within(zone) {
		cost += 2
	}
	if h.rrtype == dns.TypeAAAA {
		cost++
	}
	return cost
}

// leastWait is the floor under the next timeout. The first few are as short as the server's record
// allows, since silence most often means a lost packet. Then they double at every other try, in case
// the path is slow, and the last takes the time that is left, or at least half of the patience. If
// there is time, half of the patience is kept for a try over TCP.
func leastWait(s situation, c *candidate) time.Duration {
	const quickTries, mostTries = 4, 10
	silences, waited := s.progress.silences, s.progress.waited
	others := slices.ContainsFunc(s.candidates, func(other *candidate) bool { return other != c && other.available() })
	switch {
	case s.probe && c.tries == 0: // to give up on a key that is only slow would cost the seal
		return keyWait
	case s.probe:
		return s.patience
	case s.partial: // the whole name is the last try
		return 0
	case c.silences == maxTries-1 && !others && mayTryTCP(s, c) && hasTimeForTCP(s) && waited < s.patience/2:
		return s.patience/2 - waited
	case c.silences == maxTries-1 && !others, silences >= mostTries, silences >= quickTries && waited >= s.patience/2:
		return max(s.patience-waited, s.patience/2)
	case silences >= quickTries:
		return 100 * time.Millisecond << ((silences - quickTries) / 2)
	}
	return 0
}
