// Package pace breaks a long scan into stretches of under a millisecond, so that clients need not wait for it.
//
// Go lets a goroutine keep its core for 10 ms, and looks for packets only when nothing is ready to run. So to
// yield is not enough: the scan must sleep, and for long enough that all else which is ready can run first.
package pace

import "time"

// A Pacer counts the work since the last sleep. The zero value is ready to use.
type Pacer int

// What a step costs.
const (
	Light Pacer = 1 // reading on through memory
	Heavy Pacer = 4 // taking a lock, or following pointers

	stretch = 4096 * Light
)

// Step counts one step, and may sleep. The caller holds no lock that a client needs.
func (p *Pacer) Step(cost Pacer) {
	*p += cost
	if *p >= stretch {
		*p = 0
		time.Sleep(time.Millisecond)
	}
}
