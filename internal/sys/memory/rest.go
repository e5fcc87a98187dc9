package memory

import (
	"runtime"
	"runtime/debug"
	"time"
)

// Work is hard while collections come within busyInterval of each other, and has ended after restInterval without one.
const busyInterval, restInterval = 250 * time.Millisecond, 500 * time.Millisecond

// A workWatch calls onRest once after each spell of hard work. It never wakes an idle process.
type workWatch struct {
	onRest func()

	collections uint64
	latest      time.Time   // of them
	rest        *time.Timer // nil before the first spell
}

// note takes the count of the collections that garbage has brought about.
func (w *workWatch) note(collections uint64) {
	if collections == w.collections {
		return
	}
	busy := time.Since(w.latest) < busyInterval
	w.collections, w.latest = collections, time.Now()
	switch {
	case w.rest == nil && busy:
		w.rest = time.AfterFunc(restInterval, w.onRest)
	case w.rest != nil && (w.rest.Stop() || busy):
		w.rest.Reset(restInterval)
	}
}

// release collects twice, since it takes that to empty a [sync.Pool], and each halves the idle stacks.
func release() {
	runtime.GC()
	debug.FreeOSMemory()
}
