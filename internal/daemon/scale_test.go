//go:build unix

package daemon

import (
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"
	"time"
)

// BenchmarkTenfold loads each shape of input at one size and at ten times that. Its figures are the
// ratios of processor time and of allocated bytes, which should be near 10. In the text of a file, a
// line with a verb such as %d stands for so many numbered lines.
func BenchmarkTenfold(b *testing.B) {
	const (
		soa    = "$ORIGIN lan.\n@ SOA ns admin 1 2 3 4 5\n"
		inZone = "local: {zones: f}"
		views  = "views:\n- {name: v%d, clients: 10.0.0.1}\n"
	)
	for _, shape := range []struct {
		name           string
		n              int
		settings, file string
	}{
		{"forwards", 5000, "forward:\n- {zone: z%d, to: 10.0.0.1}", ""},
		{"records", 5000, "local:\n records:\n - h%d A 10.0.0.1", ""},
		{"records-of-one-name", 100, "local:\n records:\n - h TXT %d", ""},
		{"allowed-names", 10_000, "block:\n allow:\n - é%d.example", ""},
		{"networks", 5000, "access:\n allow:\n - 2001:db8::%x", ""},
		{"views", 100, views, ""},
		{"views-and-what-they-inherit", 100, views + "forward:\n- {zone: z%d, to: 10.0.0.1}\nlocal:\n records:\n - h%d A 10.0.0.1\nblock:\n allow:\n - a%d", ""},
		{"lists", 100, "block:\n lists:\n - https://lists.example/%d", ""},
		{"tsig-keys", 1000, "tsig-keys:\n- {name: k%d, secret-file: f}", "c2VjcmV0"},
		{"anchors", 1000, "dnssec: {trust-anchor-files: f}", "z%d. DS 1 13 2 " + strings.Repeat("ab", 32)},
		{"anchors-of-one-zone", 1000, "dnssec: {trust-anchor-files: f}", ". DS %d 13 2 " + strings.Repeat("ab", 32)},
		{"hints", 50, "resolver: {root-hints: f}", ". NS s%d.\ns%d. A 192.0.2.1"},
		{"pinned-keys", 500, "forward: {zone: a, to: 10.0.0.1, nsk: f}", "a. NSK %d 1 . x25519 AMxxGQ6ujSVSYoIERzCIk39DqnpXEWs8plfBR9QrjVY= aes-256"},
		{"hosts", 20_000, "local: {hosts: f}", "10.0.0.1 h%d"},
		{"hosts-of-one-name", 100, "local: {hosts: f}", "2001:db8::%x h"},
		{"blocklist", 15_000, "block: {lists: f}", "||h%d.example^"},
		{"zone", 10_000, inZone, soa + "h%d A 10.0.0.1"},
		{"zone-of-one-rrset", 350, inZone, soa + "h TXT %d"},
		{"zone-of-deep-names", 500, inZone, soa + strings.Repeat("a.", 110) + "h%d A 10.0.0.1"},
		{"zone-generated", 10, inZone, soa + "$GENERATE 1-1000 h$.%d A 10.0.0.1"},
		{"policy-zone", 20_000, "rpz: {name: lan, file: f}", soa + "h%d CNAME ."},
		{"policy-zone-of-networks", 5000, "rpz: {name: lan, file: f}", soa + "128.%x.zz.db8.2001.rpz-ip CNAME ."},
		{"policy-zone-of-one-rule", 99, "rpz: {name: lan, file: f}", soa + "h TXT %d"},
	} {
		b.Run(shape.name, func(b *testing.B) {
			var dirs [3]string
			for i, n := range [...]int{1, shape.n, 10 * shape.n} {
				dirs[i] = writeAll(b, map[string]string{"sotto.yaml": numbered(shape.settings, n), "f": numbered(shape.file, n)})
			}
			var cpu, bytes [3]float64
			for b.Loop() {
				for i, dir := range dirs {
					c, m := costOfLoading(b, dir)
					cpu[i], bytes[i] = cpu[i]+c, bytes[i]+m
				}
			}
			b.ReportMetric((cpu[2]-cpu[0])/(cpu[1]-cpu[0]), "x-time")
			b.ReportMetric((bytes[2]-bytes[0])/(bytes[1]-bytes[0]), "x-bytes")
			b.ReportMetric((cpu[2]-cpu[0])/float64(10*shape.n*b.N), "ns/item")
		})
	}
}

// costOfLoading gives nanoseconds of processor time, which other programs disturb less than they do
// the clock, and bytes. The collector is held off, since at the small size it might never run.
func costOfLoading(b *testing.B, dir string) (cpu, bytes float64) {
	spent := func() (time.Duration, uint64) {
		var usage syscall.Rusage
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), memory.TotalAlloc
	}
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	c0, m0 := spent()
	d, err := loadFolder(dir)
	if err != nil {
		b.Fatal(err)
	}
	defer d.Close()
	_ = d.Warnings()
	c1, m1 := spent()
	return float64(c1 - c0), float64(m1 - m0)
}
