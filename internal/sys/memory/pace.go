package memory

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// leastHeadroom is the garbage that may gather between collections, however small the program.
const leastHeadroom = 6 << 20

// Limit makes the collector work harder as the process nears the memory available to it, unless
// GOMEMLIMIT says otherwise.
func Limit() {
	if n := Available(); n < math.MaxInt64 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(n / 10 * 9)
	}
}

// Pace sets how often the collector runs, for the life of the process, unless GOGC does.
//
// By default Go lets garbage grow as large as the live heap, because a larger heap takes longer to
// scan. A cache or a blocklist holds no pointers and takes no time at all, so the default would
// double the memory for nothing. Pace allows garbage in proportion to what is really scanned.
// That figure counts new garbage too, so it is read again right after each collection.
//
// When a spell of hard work ends, it gives that room back to the system, which Go would take minutes to do.
func Pace() {
	if os.Getenv("GOGC") == "" {
		pace(&workWatch{onRest: release})
	}
}

func pace(w *workWatch) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}, {Name: "/gc/cycles/automatic:gc-cycles"}}
	metrics.Read(samples)
	debug.SetGCPercent(percent(samples[0].Value.Uint64(), samples[1].Value.Uint64()))
	w.note(samples[2].Value.Uint64())
	runtime.AddCleanup(new([32]byte), pace, w)
}

func percent(live, scanned uint64) int {
	const most = 150 // which makes Go's own floor of 4 MiB come to leastHeadroom
	headroom := max(leastHeadroom, scanned+scanned/2)
	return int(min(max(100*headroom/max(live, 1), 1), most))
}
