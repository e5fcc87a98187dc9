package transport

import (
	"net/netip"
	"runtime"
	"syscall"
	"testing"
)

func TestAnIdleSocketIsFoundInAnyShardWhenNoMoreCanBeOpened(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16))
	pool, to := newSocketPool(), netip.MustParseAddr("127.0.0.1")
	defer pool.close()
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit) }()
	for range 20 {
		s, err := pool.get(to)
		if err != nil {
			t.Fatal(err)
		}
		s.reusable = true
		s.shard.put(s)
		if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}); err != nil {
			t.Fatal(err)
		}
	}
}
