package infra

import "time"

// An Event is how an exchange ended.
type Event struct {
	Subject
	Outcome   Outcome
	Took      time.Duration // for Replied
	Late      bool          // for Replied: its Silence has been told of
	Forwarder bool
	Probe     bool // many sound servers ignore such a query
}

// An Outcome is a kind of [Event].
type Outcome uint8

// The outcomes.
const (
	Replied  Outcome = iota // with any rcode
	Unusable                // the reply was malformed; or, having been told of already, it was a fault, hearsay or Bogus
	Silence
	NoRoute // this host could not send to the address
	Broken  // a closed port, a failed handshake, or the refusal of an envelope
)

// Learn holds an event against all that it shows, and no more.
func (c *Cache) Learn(e Event, now time.Time) {
	s, family := c.Server(e.To), c.familyOf(e.To)
	switch {
	case e.Outcome == Replied:
		c.measure(s, e, now)
		family.recover()
		c.forgive(e.Subject)

	case e.Outcome == Unusable:
		c.failuresOf(e.Subject).add(e, now)
		s.doubtNoEDNS()

	case e.Probe:

	case e.Key != nil:
		// Anyone can publish a key beside glue that points at another's address, so the failure of
		// a sealed query says nothing of the address.
		c.failuresOf(e.Subject).add(e, now)

	default:
		c.failuresOf(e.Subject).add(e, now)
		s.change(func(s *serverState) { s.fail(e.Zone, now) })
		if neverHeard := s.read().timing.RTT == 0; neverHeard && e.Outcome == Silence || e.Outcome == NoRoute {
			family.fail(now)
		}
	}
}
