package listener

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

func TestKernelDropsAreCounted(t *testing.T) {
	l, err := Listen(Config{Addresses: []Address{{Addr: netip.MustParseAddrPort("127.0.0.1:0")}}})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	conn, err := net.Dial("udp", l.Addresses()[0].Addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if drops := l.Stats().KernelDrops; drops != 0 {
		t.Fatalf("%d drops before any query", drops)
	}
	// Nothing reads, and Linux grants at most twice the buffer that is asked for.
	datagram := make([]byte, 32<<10)
	for range 3 * socketBuffer / len(datagram) {
		if _, err := conn.Write(datagram); err != nil {
			t.Fatal(err)
		}
	}
	if l.Stats().KernelDrops == 0 {
		t.Error("a socket overflowed, and no drop was counted")
	}
}

func TestASocketThatStaysFullSwampsItsReader(t *testing.T) {
	socket := loopbackSocket(t)
	self, err := unix.Getsockname(int(socket))
	must(t, errors.Join(err, socket.set(unix.SOL_SOCKET, unix.SO_RCVBUF, 64<<10)))
	for sent := 0; socket.drops() == 0 && sent < 1<<16; sent++ {
		must(t, unix.Sendto(int(socket), message(0, ""), 0, self))
	}
	synctest.Test(t, func(t *testing.T) {
		reader := &batchSocket{fd: uintptr(socket)}
		for i, want := range []Backlog{KeepingUp, KeepingUp, Overloaded} {
			if got := reader.backlog(batchSize); got != want {
				t.Errorf("full batch %d has backlog %d, want %d", i, got, want)
			}
			if got := reader.backlog(1); got != KeepingUp {
				t.Errorf("a batch that empties the socket has backlog %d", got)
			}
			time.Sleep(overloadedAfter / 2)
		}
	})
}

func TestTheKernelTellsHowLongAQueryWaited(t *testing.T) {
	socket := loopbackSocket(t)
	if waited := socket.waited(time.Now()); waited != 0 {
		t.Errorf("%v before any query", waited)
	}
	self, err := unix.Getsockname(int(socket))
	must(t, errors.Join(err, unix.SetNonblock(int(socket), false), unix.Sendto(int(socket), []byte("x"), 0, self)))
	_, err = unix.Read(int(socket), make([]byte, 1))
	must(t, err)
	if waited := socket.waited(time.Now().Add(24 * time.Hour)); waited.Round(time.Hour) != 24*time.Hour {
		t.Errorf("a day later, the query has waited %v", waited)
	}
}

func loopbackSocket(t *testing.T) descriptor {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	socket, err := detach(conn)
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket
}
