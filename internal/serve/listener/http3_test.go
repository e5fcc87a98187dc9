package listener

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/sottodns/sotto/internal/net/transport"
)

func startHTTP3(t *testing.T, cfg Config) *fixture {
	cfg.Addresses = []Address{at(HTTP3, "127.0.0.1:0")}
	return start(t, cfg)
}

// An http3Client is one connection.
type http3Client struct {
	*http3.ClientConn
	url string
}

func (f *fixture) dialHTTP3() http3Client {
	addr := f.addr(HTTP3).String()
	conn, err := quic.DialAddr(f.Context(), addr, &tls.Config{RootCAs: f.roots, NextProtos: []string{"h3"}}, nil)
	must(f, err)
	f.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return http3Client{new(http3.Transport).NewClientConn(conn), "https://" + addr}
}

// send returns the status and the body, or the error.
func (c http3Client) send(ctx context.Context, method, path string, body io.Reader) string {
	req, _ := http.NewRequestWithContext(ctx, method, c.url+path, body)
	req.Header.Set("Content-Type", transport.MediaType)
	req.Header.Set(forwardedFor, "203.0.113.9")
	resp, err := c.RoundTrip(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Sprint(resp.StatusCode)
	}
	reply, _ := io.ReadAll(resp.Body)
	return string(bytes.TrimPrefix(reply, message(0, "")))
}

// closedWith waits for the server to close the connection.
func (c http3Client) closedWith(t *testing.T, code http3.ErrCode) {
	t.Helper()
	select {
	case <-c.Context().Done():
	case <-time.After(testTimeout):
	}
	if err := context.Cause(c.Context()); !errors.Is(err, &quic.ApplicationError{Remote: true, ErrorCode: quic.ApplicationErrorCode(code)}) {
		t.Errorf("the connection ended with %v, want %v", err, code)
	}
}

func TestHTTP3(t *testing.T) {
	c := startHTTP3(t, Config{HTTPProxies: networks(t, "loopback")}).dialHTTP3()
	for _, tc := range []struct {
		method, path string
		body         []byte
		want         string
	}{
		{"GET", inURL("later twice"), nil, "later twice"},
		{"POST", DoHPath, message(0, "who"), "https 127.0.0.1"},
		{"POST", DoHPath, []byte("short"), "400"},
		{"GET", "/", nil, "404"},
		{"POST", DoHPath, make([]byte, 65536), "413"},
		{"GET", inURL("later silence"), nil, "503"},
	} {
		if got := c.send(t.Context(), tc.method, tc.path, bytes.NewReader(tc.body)); got != tc.want {
			t.Errorf("%s %s gave %q, want %q", tc.method, tc.path, got, tc.want)
		}
	}
}

func TestHTTP3DoesNotWaitForABodyForEver(t *testing.T) {
	c := startHTTP3(t, Config{wait: 200 * time.Millisecond}).dialHTTP3()
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	body, unsent := io.Pipe()
	defer unsent.Close()
	if got := c.send(ctx, "POST", DoHPath, body); ctx.Err() != nil {
		t.Errorf("the request ended with %s", got)
	}
}

func TestHTTP3ConnectionsAreLimited(t *testing.T) {
	f := startHTTP3(t, Config{MaxConnections: 1})
	first := f.dialHTTP3()
	first.send(t.Context(), "GET", "/", nil)
	f.dialHTTP3()
	first.closedWith(t, http3.ErrCodeExcessiveLoad)

	startHTTP3(t, Config{idle: 200 * time.Millisecond}).dialHTTP3().closedWith(t, http3.ErrCodeNoError)
}

func TestHTTP3FinishesPendingQueriesAtClose(t *testing.T) {
	f := startHTTP3(t, Config{drain: testTimeout})
	c := f.dialHTTP3()
	go func() {
		<-f.held
		go f.l.Close()
		for served := true; served; { // until GOAWAY comes
			served = c.send(t.Context(), "GET", inURL("a"), nil) == "a"
		}
		close(f.release)
	}()
	if got := c.send(t.Context(), "GET", inURL("later hold"), nil); got != "later hold" {
		t.Errorf("got %q", got)
	}
}

func TestHTTPSOffersHTTP3(t *testing.T) {
	for addr, offered := range map[string]bool{"127.0.0.1:0": true, "0.0.0.0:0": true, "[::1]:0": false} {
		other := Address{Kind: HTTP3, Addr: netip.MustParseAddrPort(addr), Optional: true}
		f := start(t, Config{Addresses: []Address{at(HTTPS, "127.0.0.1:0"), other}})
		client := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: f.roots}, DisableKeepAlives: true}
		resp, err := (&http.Client{Transport: client}).Get("https://" + f.addr(HTTPS).String() + inURL("a"))
		must(t, err)
		resp.Body.Close()
		var want string
		if offered {
			want = fmt.Sprintf(`h3=":%d"`, f.addr(HTTP3).Port())
		}
		if got := resp.Header.Get("Alt-Svc"); got != want {
			t.Errorf("with HTTP/3 at %s, Alt-Svc is %q, want %q", addr, got, want)
		}
	}
}
