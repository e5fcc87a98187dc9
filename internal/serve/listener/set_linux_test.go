package listener

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/net/transport"
)

// A setFixture is a set whose addresses all have one port. Its fixture's own listener has shown that to be free.
type setFixture struct {
	*fixture
	set  *Set
	port uint16
}

// slowHandler takes a while over what it answers later, so that some replies are always owed.
type slowHandler struct{ *scriptedHandler }

func (h slowHandler) Serve(ctx context.Context, req *Request, send func([]byte) error) {
	time.Sleep(20 * time.Millisecond)
	h.scriptedHandler.Serve(ctx, req, send)
}

func newSetFixture(t *testing.T) setFixture {
	needIPv6(t)
	f := setFixture{fixture: bound(t, Config{Addresses: []Address{at(DNS, "[::]:0")}})}
	f.port = f.addr(DNS).Port()
	f.l.Close()
	pool := new(sockets.Pool)
	f.set = NewSet(pool, slowHandler{f.scriptedHandler})
	t.Cleanup(pool.Close)
	t.Cleanup(f.set.Close)
	return f
}

func (f setFixture) on(host string) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprint(host, ":", f.port))
}

func (f setFixture) change(kind Kind, hosts string) error {
	cfg := f.l.cfg
	cfg.Addresses = nil
	for host := range strings.FieldsSeq(hosts) {
		cfg.Addresses = append(cfg.Addresses, Address{Kind: kind, Addr: f.on(host)})
	}
	change, err := f.set.Prepare(cfg)
	if err == nil {
		change.Commit()
	}
	return err
}

func (f setFixture) connect(network, host string) net.Conn {
	conn, err := net.Dial(network, f.on(host).String())
	must(f, err)
	f.Cleanup(func() { conn.Close() })
	must(f, conn.SetDeadline(time.Now().Add(testTimeout)))
	return conn
}

// askOnce uses a socket of its own, and does not try again.
func askOnce(network string, to netip.AddrPort, text string) error {
	conn, err := net.Dial(network, to.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	query := message(0, text)
	if network == "tcp" {
		query = frames(text)
	}
	_ = conn.SetDeadline(time.Now().Add(testTimeout))
	if _, err := conn.Write(query); err != nil {
		return err
	}
	_, err = conn.Read(query)
	return err
}

func TestChangesOfAddressLoseNoQuery(t *testing.T) {
	f := newSetFixture(t)
	must(t, f.change(DNS, "127.0.0.1"))
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	var asked atomic.Int32
	defer clients.Wait()
	defer stop()
	for i := range 8 {
		clients.Go(func() {
			for ticks := time.Tick(time.Millisecond); ctx.Err() == nil; <-ticks {
				if err := askOnce([]string{"udp", "tcp"}[i%2], f.on("127.0.0.1"), []string{"now", "later"}[i/2%2]); err != nil {
					t.Error(err)
				}
				asked.Add(1)
			}
		})
	}
	const foreign = " 192.0.2.1"
	for _, hosts := range []string{
		"0.0.0.0", "127.0.0.1", "0.0.0.0", "127.0.0.1" + foreign, "[::]", "[::] 0.0.0.0", "[::]", "0.0.0.0", "127.0.0.2 127.0.0.1", "[::]", "127.0.0.1",
	} {
		if err := f.change(DNS, hosts); (err != nil) != strings.HasSuffix(hosts, foreign) {
			t.Fatalf("%s: %v", hosts, err)
		}
		for enough := asked.Load() + 100; asked.Load() < enough && !t.Failed(); {
			time.Sleep(time.Millisecond)
		}
	}
	f.set.retiring.Wait()
	for _, network := range []string{"udp", "tcp"} {
		if askOnce(network, f.on("127.0.0.2"), "now") == nil {
			t.Errorf("an address that is gone still answers by %s", network)
		}
	}
}

func TestARemovedAddressAnswersWhatItHasTaken(t *testing.T) {
	t.Parallel()
	f := newSetFixture(t)
	must(t, f.change(DNS, "127.0.0.1 127.0.0.2"))
	kept, removed, datagrams := f.connect("tcp", "127.0.0.1"), f.connect("tcp", "127.0.0.2"), f.connect("udp", "127.0.0.2")
	_, err := datagrams.Write(message(0, "later hold"))
	must(t, err)
	<-f.held
	must(t, f.change(DNS, "127.0.0.1"))
	if askOnce("tcp", f.on("127.0.0.2"), "now") == nil {
		t.Error("it takes new connections")
	}
	f.say(removed, "later on")
	f.hear(removed, "later on")
	f.hearClose(removed)
	close(f.release)
	_, err = datagrams.Read(make([]byte, 100))
	must(t, err)
	f.set.retiring.Wait()
	f.say(kept, "still there")
	f.hear(kept, "still there")
	bound(t, Config{Addresses: []Address{{Addr: f.on("127.0.0.2")}}})
}

func TestABusyConnectionIsClosedOnceNothingIsOwed(t *testing.T) {
	t.Parallel()
	f := newSetFixture(t)
	must(t, f.change(DNS, "127.0.0.1"))
	conn, l := f.connect("tcp", "127.0.0.1"), f.set.members[0].Listener
	f.say(conn, "later hold")
	<-f.held
	done := f.set.Retire()
	<-l.accepting.Done()
	f.say(conn, "still read")
	f.hear(conn, "still read")
	l.retiredAt.Store(new(time.Now().Add(-patience)))
	if idle := l.idleTimeout(); idle != 0 {
		t.Errorf("a connection may still be quiet for %v", idle)
	}
	close(f.release)
	f.hear(conn, "later hold")
	f.hearClose(conn)
	f.await("the listener to close", done)
}

func TestAnAddressChangesItsKind(t *testing.T) {
	t.Parallel()
	f := newSetFixture(t)
	for _, p := range []transport.Protocol{transport.TLS, transport.HTTPS, transport.QUIC, transport.UDP, transport.QUIC} {
		must(t, f.change([]Kind{DNS, DNS, TLS, HTTPS, QUIC}[p], "127.0.0.1"))
		f.set.retiring.Wait()
		f.want(transport.Endpoint{Protocol: p, Addr: f.on("127.0.0.1")}, "who", p.String()+" 127.0.0.1")
	}
}

func TestAWildcardDoesNotJoinAnotherProgram(t *testing.T) {
	f := newSetFixture(t)
	bound(t, Config{Addresses: []Address{{Addr: f.on("127.0.0.2")}}})
	must(t, f.change(DNS, "127.0.0.1"))
	if err := f.change(DNS, "0.0.0.0"); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("got %v", err)
	}
	must(t, askOnce("udp", f.on("127.0.0.1"), "now"))
}
