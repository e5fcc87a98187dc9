package backend

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/proxy"
	"github.com/sottodns/sotto/internal/net/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a link to a socket that the test answers by hand.
type rig struct {
	*testing.T
	link   *Link
	server *net.UDPConn
	to     Server
}

func newRig(t *testing.T) rig {
	server, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IP{127, 0, 0, 1}})
	if err != nil {
		t.Fatal(err)
	}
	r := rig{t, New(zap.NewNop()), server, Server{Addr: server.LocalAddr().(*net.UDPAddr).AddrPort()}}
	t.Cleanup(func() {
		r.link.Close()
		server.Close()
	})
	return r
}

func question(name string) []byte {
	return (&dnswire.Message{ID: 7, Question: dnswire.Question{Name: dnswire.MustName(name), Type: dns.TypeA}}).Append(nil)
}

func (r rig) send(q Query) mailbox {
	replies := make(mailbox, 4)
	if err := r.link.Send(0, q, replies); err != nil {
		r.Fatal(err)
	}
	return replies
}

func (r rig) hear() ([]byte, netip.AddrPort) {
	buf := make([]byte, 512)
	_ = r.server.SetReadDeadline(time.Now().Add(10 * time.Second))
	n, from, err := r.server.ReadFromUDPAddrPort(buf)
	if err != nil {
		r.Fatal(err)
	}
	return buf[:n], from
}

func (r rig) answer(query []byte, to netip.AddrPort, mark byte) {
	reply := append(bytes.Clone(query), mark)
	reply[2] |= 0x80
	_, _ = r.server.WriteToUDPAddrPort(reply, to)
}

func TestAReplyReachesOnlyItsOwnClient(t *testing.T) {
	r := newRig(t)
	same := Query{To: r.to, Wire: question("example"), Signed: true} // which asks for the same ID too
	first := r.send(same)
	firstQuery, from := r.hear()
	r.answer(firstQuery, from, 1)
	<-first
	second := r.send(same)
	secondQuery, secondFrom := r.hear()

	r.answer(firstQuery, from, 1) // a duplicate
	r.answer(append(secondQuery[:2:2], question("another")[2:]...), secondFrom, 2)
	r.answer(secondQuery, secondFrom, 3)
	if reply := <-second; reply[len(reply)-1] != 3 || binary.BigEndian.Uint16(reply) != 7 || len(first) > 0 {
		t.Errorf("got %v", reply)
	}
	if id := binary.BigEndian.Uint16(firstQuery); id != 7 {
		t.Errorf("a signed query went out as %d", id)
	}
}

func TestIgnoredQueriesDoNotPileUp(t *testing.T) {
	r := newRig(t)
	ignored := Query{To: r.to, Wire: append(question("example"), make([]byte, 4000)...)}
	const each = socketRoom / (queryCost + 4000)
	for range 3 * maxSockets * each {
		r.send(ignored)
	}
	if n := len(r.link.lanes[0].close()); n > maxSockets {
		t.Errorf("%d sockets are open", n)
	}
}

func TestTheProxyHeaderNamesTheClient(t *testing.T) {
	r := newRig(t)
	r.to.ProxyUDP = true
	for _, pair := range [][2]string{{"192.0.2.7:777", "192.0.2.1:53"}, {"[2001:db8::7]:777", "[2001:db8::1]:53"}, {"192.0.2.7:777", "[::]:53"}} {
		q := Query{To: r.to, Wire: question("example"), Client: netip.MustParseAddrPort(pair[0]), Asked: netip.MustParseAddrPort(pair[1])}
		r.send(q)
		if client, rest, err := proxy.Cut(r.hear()); err != nil || client != q.Client || !bytes.Equal(rest[2:], q.Wire[2:]) {
			t.Errorf("%s: got %s, %v, %v", pair, client, rest, err)
		}
	}
}

func TestAnIdleConnectionIsGivenBack(t *testing.T) {
	server, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IP{127, 0, 0, 1}})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	conn := New(zap.NewNop()).NewConn()
	defer conn.Close()
	q := Query{To: Server{Addr: server.Addr().(*net.TCPAddr).AddrPort()}, Wire: question("example")}
	for range 2 {
		result := make(chan error)
		go func() { result <- conn.Exchange(t.Context(), q, true, func([]byte) bool { return false }) }()
		peer, _ := server.Accept()
		_ = peer.SetDeadline(time.Now().Add(10 * time.Second))
		reply, _ := transport.ReadFrame(peer)
		reply[2] |= 0x80
		_, _ = peer.Write(transport.AppendFrame(nil, reply))
		if _, end := transport.ReadFrame(peer); <-result != nil || !errors.Is(end, io.EOF) {
			t.Errorf("the connection ends with %v", end)
		}
		peer.Close()
	}
}
