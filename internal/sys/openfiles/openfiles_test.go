package openfiles

import (
	"os"
	"syscall"
	"testing"
)

func TestExhausted(t *testing.T) {
	for errno, want := range map[syscall.Errno]bool{syscall.EMFILE: true, syscall.ENFILE: true, syscall.ECONNREFUSED: false} {
		if got := Exhausted(os.NewSyscallError("socket", errno)); got != want {
			t.Errorf("%v: got %v", errno, got)
		}
	}
}
