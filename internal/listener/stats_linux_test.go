package listener

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sottodns/sotto/internal/transport"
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

// backlogs is a handler that reports the backlog of each query.
type backlogs chan Backlog

func (b backlogs) Quick(req *Request, _ []byte) ([]byte, bool) {
	b <- req.Backlog
	return nil, false
}

func (backlogs) Serve(context.Context, *Request, func([]byte) error) {}

func TestAFullSocketSwampsItsReader(t *testing.T) {
	f := bound(t, Config{Addresses: []Address{at(DNS, "127.0.0.1:0")}})
	conn, sent := f.dial(transport.UDP), 0
	for ; f.l.Stats().KernelDrops == 0 && sent < 1<<16; sent++ {
		_, err := conn.Write(message(0, ""))
		must(t, err)
	}
	seen := make(backlogs, sent)
	f.l.Start(seen)
	if first := <-seen; first != Swamped {
		t.Errorf("the first of %d queries has backlog %d", sent, first)
	}
}

func TestTheKernelTellsHowLongAQueryWaited(t *testing.T) {
	socket, err := openUDP("udp4", netip.MustParseAddrPort("127.0.0.1:0"), false)
	must(t, err)
	defer socket.Close()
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
