package errno

import (
	"net"
	"os"
	"syscall"
	"testing"

	"golang.org/x/sys/windows"
)

func TestAResetMeansAClosedPortOnlyForUDP(t *testing.T) {
	for network, want := range map[string]bool{"udp": true, "udp6": true, "tcp": false} {
		err := &net.OpError{Op: "read", Net: network, Err: os.NewSyscallError("wsarecv", windows.WSAECONNRESET)}
		if got := Is(err, syscall.ECONNREFUSED); got != want {
			t.Errorf("%s: got %v", network, got)
		}
	}
}
