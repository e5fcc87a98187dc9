package memory

import (
	"math"
	"slices"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"
)

func TestAvailable(t *testing.T) {
	const host, meminfo, cgroup = 8 << 30, "proc/meminfo", "proc/self/cgroup"
	for name, tc := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"nothing to read": {map[string]string{meminfo: ""}, math.MaxInt64},
		"no cgroup":       {nil, host},
		"no limit":        {map[string]string{cgroup: "0::/a\n", "sys/fs/cgroup/a/memory.max": "max\n"}, host},
		"own limit":       {map[string]string{cgroup: "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "1000\n"}, 1000},
		"soft limit":      {map[string]string{cgroup: "0::/a\n", "sys/fs/cgroup/a/memory.max": "1000\n", "sys/fs/cgroup/a/memory.high": "900\n"}, 900},
		"parent's limit":  {map[string]string{cgroup: "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "1000\n", "sys/fs/cgroup/a/memory.max": "500\n"}, 500},
		"sibling's limit": {map[string]string{cgroup: "0::/a/b\n", "sys/fs/cgroup/a/c/memory.max": "1000\n"}, host},
		"container":       {map[string]string{cgroup: "0::/docker/1f\n", "sys/fs/cgroup/memory.max": "2000\n"}, 2000},
		"version 1":       {map[string]string{cgroup: "5:cpu,cpuacct:/x\n4:memory:/a\n", "sys/fs/cgroup/memory/a/memory.limit_in_bytes": "3000\n"}, 3000},
		"version 1, none": {map[string]string{cgroup: "4:memory:/\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n"}, host},
		"nonsense":        {map[string]string{cgroup: "0::relative\nx\n0::/../..\n", "sys/fs/cgroup/memory.max": "-1"}, host},
	} {
		root := fstest.MapFS{meminfo: {Data: []byte("MemTotal:        8388608 kB\nMemFree: 1 kB\n")}}
		for path, text := range tc.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := available(root); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}

func TestGarbageIsInProportionToWhatIsScanned(t *testing.T) {
	for _, tc := range []struct {
		live, scanned uint64
		want          int
	}{{0, 0, 150}, {200 << 20, 1 << 20, 3}, {300 << 20, 100 << 20, 50}, {100 << 20, 100 << 20, 150}, {100 << 30, 0, 1}} {
		if got := percent(tc.live, tc.scanned); got != tc.want {
			t.Errorf("percent(%d, %d) = %d, want %d", tc.live, tc.scanned, got, tc.want)
		}
	}
}

func TestMemoryIsReleasedOnceAfterHardWork(t *testing.T) {
	const ms = time.Millisecond
	for _, tc := range []struct {
		about string
		gaps  []time.Duration // before each collection
		want  []time.Duration // when it is released
	}{
		{"light work", []time.Duration{0, 300 * ms, 300 * ms, time.Second}, nil},
		{"a burst", []time.Duration{0, 100 * ms, 100 * ms}, []time.Duration{700 * ms}},
		{"a burst that tails off", []time.Duration{0, 100 * ms, 400 * ms, 400 * ms}, []time.Duration{1400 * ms}},
		{"light work after a burst", []time.Duration{0, 100 * ms, time.Second, time.Second}, []time.Duration{600 * ms}},
		{"two bursts", []time.Duration{0, 100 * ms, time.Second, 100 * ms}, []time.Duration{600 * ms, 1700 * ms}},
	} {
		synctest.Test(t, func(t *testing.T) {
			start, released := time.Now(), make(chan time.Duration, 10)
			w := &workWatch{onRest: func() { released <- time.Since(start) }}
			for i, gap := range tc.gaps {
				time.Sleep(gap)
				w.note(uint64(i + 1))
				w.note(uint64(i + 1)) // as after a collection that was forced
			}
			time.Sleep(time.Hour)
			var got []time.Duration
			for len(released) > 0 {
				got = append(got, <-released)
			}
			if !slices.Equal(got, tc.want) {
				t.Errorf("%s: released at %v, want %v", tc.about, got, tc.want)
			}
		})
	}
}
