package listener

import "time"

// A Backlog says how far behind its socket's reader was when it read a query.
//
// Work that only takes processor time piles up nowhere that a handler can see: the reader gets
// its turn less often, and queries grow old in the kernel, cheap and costly ones alike.
type Backlog uint8

// The backlogs. Only UDP on Linux has any but the first.
const (
	KeepingUp Backlog = iota
	Behind            // costly work that a client can have done in another way should be refused
	Swamped           // so should all that is not cheap
)

const (
	behindAfter  = 20 * time.Millisecond
	swampedAfter = 200 * time.Millisecond
)

// A backlogGauge tells a queue that stands from one that a burst or a pause has left, and that is
// on its way out, much as CoDel does (RFC 8289 §3.2).
type backlogGauge struct {
	longSince time.Time // since when each query has waited longer than swampedAfter
}

// read takes how long the latest query waited, and whether the socket is about to overflow.
func (g *backlogGauge) read(now time.Time, waited time.Duration, brimming bool) Backlog {
	if waited < swampedAfter {
		g.longSince = time.Time{}
	} else if g.longSince.IsZero() {
		g.longSince = now
	}
	switch {
	case brimming, waited >= swampedAfter && now.Sub(g.longSince) >= swampedAfter:
		return Swamped
	case waited >= behindAfter:
		return Behind
	}
	return KeepingUp
}
