package cache

import "time"

// A pacer breaks a long scan into stretches of well under a millisecond. Go lets a goroutine keep its core for
// 10 ms, and looks for packets only when none is ready to run, so to yield is not enough: the scan must sleep.
type pacer int

// What a step costs: reading an entry of a log, or something that takes a lock or follows pointers.
const (
	logStep pacer = 1
	mapStep pacer = 4
	stretch pacer = 4096
)

func (p *pacer) step(cost pacer) {
	if *p += cost; *p >= stretch {
		*p = 0
		time.Sleep(time.Millisecond)
	}
}
