package listener

import "time"

// A Backlog says how far behind its socket's reader was when it read a query.
//
// Work that only takes processor time piles up nowhere that a handler can see: the reader gets
// its turn less often, and queries grow old in the kernel, cheap and costly ones alike.
type Backlog uint8

// The backlogs. Only UDP on Linux has any but the first.
const (
	KeepingUp  Backlog = iota
	Behind             // costly work that a client can have done in another way should be refused
	Overloaded         // all that is not cheap should be refused
)

const (
	behindAfter     = 20 * time.Millisecond
	overloadedAfter = 200 * time.Millisecond
)

// A backlogGauge tells a queue that stands from one that a burst or a pause has left, and that is
// on its way out, much as CoDel does (RFC 8289 §3.2).
type backlogGauge struct {
	longSince time.Time // since when each query has waited longer than overloadedAfter

	// A small buffer overflows before any wait is long. These bound the latest spell in which it
	// has kept filling up.
	firstFull, lastFull time.Time
}

// read takes how long the latest query waited, and whether the socket is about to overflow.
func (g *backlogGauge) read(now time.Time, waited time.Duration, nearlyFull bool) Backlog {
	long := waited >= overloadedAfter
	if !long {
		g.longSince = time.Time{}
	} else if g.longSince.IsZero() {
		g.longSince = now
	}
	if nearlyFull {
		if now.Sub(g.lastFull) >= overloadedAfter {
			g.firstFull = now
		}
		g.lastFull = now
	}
	switch {
	case long && now.Sub(g.longSince) >= overloadedAfter, nearlyFull && now.Sub(g.firstFull) >= overloadedAfter:
		return Overloaded
	case waited >= behindAfter:
		return Behind
	}
	return KeepingUp
}

// emptied notes that no query waits.
func (g *backlogGauge) emptied() { g.longSince = time.Time{} }
