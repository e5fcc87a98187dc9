package listener

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sottodns/sotto/internal/net/transport"
)

// forever outlasts the testTimeout of any test, so that only some other limit can pass it.
const forever = time.Hour

func (f *fixture) secure(alpn string) *tls.Config {
	return &tls.Config{RootCAs: f.roots, ServerName: "127.0.0.1", NextProtos: []string{alpn}}
}

// dialQUIC connects as a client that takes just one byte of each reply.
func (f *fixture) dialQUIC() *quic.Conn {
	conn, err := quic.DialAddr(f.Context(), f.addr(QUIC).String(), f.secure("doq"),
		&quic.Config{InitialStreamReceiveWindow: 1, MaxStreamReceiveWindow: 1, KeepAlivePeriod: 10 * time.Millisecond})
	must(f, err)
	f.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return conn
}

func (f *fixture) await(what string, done <-chan struct{}) {
	f.Helper()
	select {
	case <-done:
	case <-time.After(testTimeout):
		f.Fatal("waited in vain for", what)
	}
}

// A slowClient opens a connection, and makes as many requests as it may, of which it never finishes
// sending or reading any. It returns when the server has given up on one.
type slowClient func(f *fixture)

func slowStream(p transport.Protocol, sent []byte) slowClient {
	return func(f *fixture) {
		conn := f.dial(p)
		_, err := conn.Write(sent)
		for ticks := time.Tick(5 * time.Millisecond); err == nil; <-ticks {
			_, err = conn.Write([]byte{255}) // to learn of the end without reading
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			f.Error("the connection is still open")
		}
	}
}

func slowHTTP2(method, path string) slowClient {
	return func(f *fixture) {
		conn := tls.Client(f.dial(transport.HTTPS), f.secure("h2"))
		_, err := io.WriteString(conn, http2.ClientPreface)
		framer := http2.NewFramer(conn, conn)
		err = errors.Join(err, framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 0}))
		var block bytes.Buffer
		fields := hpack.NewEncoder(&block)
		for id := uint32(1); id < 2*maxPending && err == nil; id += 2 {
			block.Reset()
			for field := range slices.Chunk([]string{":method", method, ":scheme", "https", ":path", path, "content-type", transport.MediaType}, 2) {
				must(f, fields.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
			}
			err = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: method == "GET"})
		}
		for frame := http2.Frame(nil); err == nil; {
			frame, err = framer.ReadFrame()
			if err == nil && frame.Header().Type == http2.FrameRSTStream {
				return
			}
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			f.Error("every stream is still open")
		}
	}
}

func slowQUIC(sent []byte, finish bool) slowClient {
	return func(f *fixture) {
		conn := f.dialQUIC()
		for range maxPending {
			if stream, err := conn.OpenStream(); err == nil {
				_, _ = stream.Write(sent)
				if finish {
					stream.Close()
				}
			}
		}
		f.await("the connection to close", conn.Context().Done())
	}
}

func TestSlowClientsAreBounded(t *testing.T) {
	large := frames(slices.Repeat([]string{"later large"}, maxPending)...)
	for name, client := range map[string]slowClient{
		"TCP, never reading":           slowStream(transport.TCP, large),
		"TLS, never reading":           slowStream(transport.TLS, large),
		"TCP, dripping":                slowStream(transport.TCP, []byte{255, 255}),
		"HTTP2, no window":             slowHTTP2("GET", inURL("small")),
		"HTTP2, no window for large":   slowHTTP2("GET", inURL("later large")),
		"HTTP2, no window for refusal": slowHTTP2("GET", "/"),
		"HTTP2, no body":               slowHTTP2("POST", DoHPath),
		"QUIC, no window":              slowQUIC(frames("later large"), true),
		"QUIC, half a query":           slowQUIC([]byte{255}, false),
	} {
		for limit, cfg := range map[string]Config{
			"time":   {wait: 500 * time.Millisecond, idle: 500 * time.Millisecond, drain: time.Millisecond},
			"memory": {wait: forever, idle: forever, drain: time.Millisecond, held: 60 << 10},
		} {
			t.Run(name+" in "+limit, func(t *testing.T) {
				t.Parallel()
				f := start(t, cfg)
				if cfg.held == 0 { // an honest client might be as slow, on a busy machine
					client(f)
					return
				}
				honest := f.dial(transport.TCP)
				f.say(honest, "later hold")
				f.await("the honest query", f.held)
				client(f)
				close(f.release)
				f.hear(honest, "later hold")
			})
		}
	}
}

func TestQuickRepliesThatWaitAreCounted(t *testing.T) {
	table := newConnTable(1, 2000)
	s := &stream{socket: &admittedConn{slot: table.admit(anyone, nil)}, writing: true} // to a client that does not read
	s.gotQuery, s.replies, s.filled = true, new(chunk), 1000
	s.flush()
	if table.bytes != 1000 {
		t.Errorf("%d bytes are counted, and %d wait", table.bytes, len(s.backlog))
	}
}

func TestClientThatNeverReadsHoldsNoWorker(t *testing.T) {
	eachStream(t, Config{wait: forever, drain: time.Millisecond}, func(f *fixture, conn net.Conn) {
		f.say(conn, slices.Repeat([]string{"later large"}, 2*maxPending)...)
		f.await("the first reply", f.held)
		for ticks, limit := time.Tick(time.Millisecond), time.Now().Add(testTimeout); ; {
			_, busy := f.l.workers.count()
			if busy == 0 {
				break
			} else if (<-ticks).After(limit) {
				f.Fatalf("%d workers are held", busy)
			}
		}
		for p := range transport.QUIC + 1 {
			f.want(f.endpoint(p), "later on", "later on")
		}
	})
}

func TestPingsDoNotHoldAQUICConnection(t *testing.T) {
	f := start(t, Config{idle: 100 * time.Millisecond})
	f.await("the connection to close", f.dialQUIC().Context().Done())
}

func TestStalledQUICHandshakesLeaveRoomForOthers(t *testing.T) {
	const limit = 8
	f := start(t, Config{handshakes: limit, wait: forever})
	endpoint := &quic.Transport{Conn: f.elsewhere()}
	defer endpoint.Close()
	var dials sync.WaitGroup
	defer dials.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()

	outcomes := make(chan bool, 2*limit) // whether the server took it up
	secure := f.secure("doq")
	secure.VerifyConnection = func(tls.ConnectionState) error {
		outcomes <- true
		<-ctx.Done()
		return ctx.Err()
	}
	stalled := 0
	for range limit {
		dials.Go(func() {
			_, _ = endpoint.Dial(ctx, net.UDPAddrFromAddrPort(f.addr(QUIC)), secure, &quic.Config{HandshakeIdleTimeout: testTimeout})
			outcomes <- false
		})
		if <-outcomes {
			stalled++
		}
	}
	if stalled != limit/2 { // a quarter unproven, and a quarter as its own
		t.Errorf("one client holds %d handshakes of %d", stalled, limit)
	}
	f.want(f.endpoint(transport.QUIC), "hello", "hello")
}
