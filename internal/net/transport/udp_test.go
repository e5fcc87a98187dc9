package transport_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	. "github.com/sottodns/sotto/internal/net/transport" //nolint:revive // the package under test
)

// clients returns one client for each way to use the system's UDP sockets.
func clients(t testing.TB) map[string]*Client {
	both := map[string]*Client{
		"default": New(Config{}),
		"portable": New(Config{Dial: func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, addr.String())
		}}),
	}
	for _, c := range both {
		t.Cleanup(c.Close)
	}
	return both
}

func eachUDP(t *testing.T, test func(t *testing.T, c *Client, host string)) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		for name, c := range clients(t) {
			t.Run(name+" "+host, func(t *testing.T) { test(t, c, host) })
		}
	}
}

func listenUDP(t testing.TB, host string) (*net.UDPConn, Endpoint) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil && host == "::1" {
		t.Skip("this host has no IPv6:", err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, Endpoint{Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

func serveUDP(t testing.TB, host string, replies func(client netip.AddrPort, query []byte) [][]byte) Endpoint {
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	conn, to := listenUDP(t, host)
	serving.Go(func() {
		for buf := make([]byte, 512); ; {
			n, client, err := conn.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			for _, reply := range replies(client, buf[:n]) {
				_, _ = conn.WriteToUDPAddrPort(reply, client)
			}
		}
	})
	return to
}

func TestSourcePortsAreUnpredictable(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		to := serveUDP(t, host, func(client netip.AddrPort, _ []byte) [][]byte { return [][]byte{message(client.Port(), "")} })
		ports, steps, last := map[int]bool{}, map[int]bool{}, 0
		for range 200 {
			reply, err := c.Exchange(to, message(1, ""), time.Minute, anything)
			if err != nil {
				t.Fatal(err)
			}
			port := int(reply[0])<<8 | int(reply[1])
			ports[port], steps[port-last], last = true, true, port
		}
		if len(ports) < 180 || len(steps) < 180 {
			t.Errorf("200 exchanges had %d ports and %d distances between them", len(ports), len(steps))
		}
	})
}

func TestOnlyThisExchangesRepliesCount(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		stranger, _ := listenUDP(t, host)
		sent := make(chan struct{}, 1)
		conn, to := listenUDP(t, host)
		for id := range uint16(5) {
			go func() {
				defer func() { sent <- struct{}{} }()
				_, client, _ := conn.ReadFromUDPAddrPort(make([]byte, 512))
				_, _ = stranger.WriteToUDPAddrPort(message(id, "stranger"), client)
				for _, reply := range [][]byte{{}, message(id, string(make([]byte, 5000))), message(99, "refused"), message(id, "right"), message(id+1, "stale")} {
					_, _ = conn.WriteToUDPAddrPort(reply, client)
				}
			}()
			allSent := sync.OnceFunc(func() { <-sent })
			reply, err := c.Exchange(to, message(id, ""), time.Minute, func(reply []byte) bool {
				allSent() // so that the stale one is queued when the exchange ends
				return bytes.HasPrefix(reply, message(id, ""))
			})
			if err != nil || !bytes.Equal(reply, message(id, "right")) {
				t.Fatalf("exchange %d gave %.30q, %v", id, reply, err)
			}
		}
	})
}

func TestUDPFailures(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		want := func(to Endpoint, query []byte, timeout time.Duration, want error) {
			t.Helper()
			if _, err := c.Exchange(to, query, timeout, anything); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		query := message(1, "")
		good := serveUDP(t, host, func(_ netip.AddrPort, query []byte) [][]byte { return [][]byte{query} })
		_, silent := listenUDP(t, host)

		// A socket connected elsewhere keeps its port ours, yet refuses as if closed.
		held, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(silent.Addr))
		if err != nil {
			t.Fatal(err)
		}
		defer held.Close()
		want(Endpoint{Addr: held.LocalAddr().(*net.UDPAddr).AddrPort()}, query, time.Minute, syscall.ECONNREFUSED)
		want(good, query, time.Minute, nil)
		want(silent, query, time.Millisecond, os.ErrDeadlineExceeded)
		want(good, make([]byte, 65535), time.Minute, ErrNoRoute)
		want(Endpoint{}, query, time.Minute, ErrNoRoute)
		want(good, query, time.Minute, nil)
		closing := serveUDP(t, host, func(netip.AddrPort, []byte) [][]byte {
			c.Close()
			return nil
		})
		want(closing, query, time.Minute, net.ErrClosed)
		want(good, query, time.Minute, net.ErrClosed)
	})
}

func BenchmarkUDPExchange(b *testing.B) {
	replies := [][]byte{message(1, string(make([]byte, 200)))}
	to := serveUDP(b, "127.0.0.1", func(netip.AddrPort, []byte) [][]byte { return replies })
	query := message(1, "")
	for name, c := range clients(b) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetParallelism(32)
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if _, err := c.Exchange(to, query, time.Second, anything); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}
}

func TestAStrayPacketAtTheDeadlineLeavesTheWaitToBeExtended(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		const timeout = 50 * time.Millisecond
		query := message(1, "")
		to := serveUDP(t, host, func(netip.AddrPort, []byte) [][]byte { return [][]byte{message(2, ""), query} })
		wait := Wait{Timeout: timeout, Extend: func() time.Duration { return time.Minute }}
		_, err := c.ExchangeWith(to, query, wait, func(reply []byte) bool {
			time.Sleep(timeout)
			return bytes.Equal(reply, query)
		})
		if err != nil {
			t.Error(err)
		}
	})
}

func TestAnExtendedWaitHearsALateReply(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		overdue := make(chan struct{})
		to := serveUDP(t, host, func(_ netip.AddrPort, query []byte) [][]byte {
			<-overdue
			return [][]byte{query}
		})
		extensions := 0
		wait := Wait{Timeout: 10 * time.Millisecond, Extend: func() time.Duration {
			extensions++
			if extensions < 3 {
				return time.Millisecond
			}
			close(overdue)
			return time.Minute
		}}
		if _, err := c.ExchangeWith(to, message(1, ""), wait, anything); err != nil {
			t.Error(err)
		}
	})
}

func TestADatagramIsSentOnceHoweverOftenItIsWaitedFor(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		server, to := listenUDP(t, host)
		d, err := c.NewDatagram(to, message(1, ""))
		if err != nil {
			t.Fatal(err)
		}
		defer d.Close()
		for _, wait := range []time.Duration{-time.Second, time.Millisecond, time.Millisecond} {
			if _, err := d.Receive(time.Now().Add(wait)); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("a wait of %s gave %v", wait, err)
			}
		}
		replies := make(chan []byte)
		go func() {
			reply, _ := d.Receive(time.Now().Add(time.Minute))
			replies <- reply
		}()
		buf := make([]byte, 512)
		_, client, _ := server.ReadFromUDPAddrPort(buf)
		_, _ = server.WriteToUDPAddrPort(message(1, "late"), client)
		if reply := <-replies; !bytes.Equal(reply, message(1, "late")) {
			t.Errorf("another goroutine got %q", reply)
		}
		_, _ = server.WriteToUDPAddrPort(message(2, "the end"), to.Addr)
		if n, _ := server.Read(buf); !bytes.Equal(buf[:n], message(2, "the end")) {
			t.Errorf("the server also got %q", buf[:n])
		}
	})
}

// On a busy host, the goroutine that is to go on waiting may not run until after the deadline.
func TestAPacketThatHasComeIsReadPastTheDeadline(t *testing.T) {
	eachUDP(t, func(t *testing.T, c *Client, host string) {
		server, to := listenUDP(t, host)
		d, err := c.NewDatagram(to, message(1, ""))
		if err != nil {
			t.Fatal(err)
		}
		defer d.Close()
		deadline := time.Now().Add(200 * time.Millisecond)
		if _, err := d.Receive(deadline); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal(err)
		}
		_, client, _ := server.ReadFromUDPAddrPort(make([]byte, 512))
		_, _ = server.WriteToUDPAddrPort(message(1, "unread"), client)
		var reply []byte
		for ; reply == nil && time.Since(deadline) < 5*time.Second; time.Sleep(time.Millisecond) { // while it is delivered
			reply, _ = d.Receive(deadline)
		}
		if !bytes.Equal(reply, message(1, "unread")) {
			t.Errorf("got %q", reply)
		}
	})
}

// A flood has a packet ready for each of so many reads.
type flood struct{ left int }

func (f *flood) Close() {}

func (f *flood) Receive(time.Time) ([]byte, error) {
	if f.left == 0 {
		return nil, os.ErrDeadlineExceeded
	}
	f.left--
	return message(2, "forged"), nil
}

func TestAFloodDoesNotProlongAWait(t *testing.T) {
	f := &flood{left: 100}
	_, err := Wait{Timeout: time.Second}.For(f, time.Now().Add(-time.Minute), func([]byte) bool { return false })
	if !errors.Is(err, os.ErrDeadlineExceeded) || f.left != 99 {
		t.Errorf("read %d packets past the deadline, and ended with %v", 100-f.left, err)
	}
}

func TestADialThatTimesOutEndsAnExtendedWait(t *testing.T) {
	c := New(Config{Dial: func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, context.DeadlineExceeded }})
	defer c.Close()
	wait := Wait{Timeout: time.Minute, Extend: func() time.Duration {
		t.Error("it was extended")
		return 0
	}}
	to := Endpoint{Addr: netip.MustParseAddrPort("192.0.2.1:53")}
	if _, err := c.ExchangeWith(to, message(1, ""), wait, anything); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error(err)
	}
}
