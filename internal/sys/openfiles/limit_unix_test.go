//go:build unix

package openfiles

import (
	"syscall"
	"testing"
)

func TestFitSharesTheLimitInProportion(t *testing.T) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 200, Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit) }()

	// Half of so small a limit is reserved, which leaves 100.
	for wanted, want := range map[[2]int][2]int{{30, 10}: {30, 10}, {3000, 1000}: {75, 25}, {9999, 1}: {99, 1}} {
		if connections, queries := Fit(wanted[0], wanted[1]); [2]int{connections, queries} != want {
			t.Errorf("%v: got %d and %d, want %v", wanted, connections, queries, want)
		}
	}
}
