package listener

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/transport"
)

func inURL(text string) string {
	return "/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(message(0, text))
}

func TestHTTP(t *testing.T) {
	for _, version := range []struct {
		kind   Kind
		major  int
		enable func(*http.Protocols, bool)
	}{
		{HTTPS, 1, (*http.Protocols).SetHTTP1},
		{HTTPS, 2, (*http.Protocols).SetHTTP2},
		{HTTP, 1, (*http.Protocols).SetHTTP1},
		{HTTP, 2, (*http.Protocols).SetUnencryptedHTTP2},
	} {
		f := start(t, Config{HTTPProxies: networks(t, "loopback")})
		client := &http.Transport{Protocols: new(http.Protocols), TLSClientConfig: &tls.Config{RootCAs: f.roots}}
		version.enable(client.Protocols, true)
		who := map[Kind]string{HTTPS: "https 127.0.0.1", HTTP: "https 203.0.113.9"}[version.kind]
		for _, tc := range []struct {
			method, path, mediaType string
			body                    []byte
			status                  int
			want                    string
		}{
			{"GET", inURL("later twice"), "", nil, 200, "later twice"},
			{"GET", inURL("?") + "==", "", nil, 200, "?"},
			{"POST", "/dns-query", transport.MediaType, message(0, "who"), 200, who},
			{"GET", "/dns-query", "", nil, 400, ""},
			{"GET", "/dns-query?dns=*", "", nil, 400, ""},
			{"POST", "/dns-query", transport.MediaType, []byte("short"), 400, ""},
			{"GET", "/", "", nil, 404, ""},
			{"PUT", "/dns-query", transport.MediaType, message(0, ""), 405, ""},
			{"POST", "/dns-query", "text/plain", message(0, ""), 415, ""},
			{"GET", inURL("later silence"), "", nil, 503, ""},
			{"POST", "/dns-query", transport.MediaType, make([]byte, 65536), 413, ""},
		} {
			req, err := http.NewRequest(tc.method, version.kind.String()+"://"+f.addr(version.kind).String()+tc.path, bytes.NewReader(tc.body))
			must(t, err)
			req.Header = http.Header{"Content-Type": {tc.mediaType}, "X-Forwarded-For": {"203.0.113.9"}}
			resp, err := client.RoundTrip(req)
			must(t, err)
			body, _ := io.ReadAll(resp.Body)
			resp.Body.Close()
			right := bytes.Equal(body, message(0, tc.want)) && resp.Header.Get("Content-Type") == transport.MediaType && resp.Header.Get("Cache-Control") == "no-store"
			if resp.StatusCode != tc.status || resp.ProtoMajor != version.major || tc.status == 200 && !right {
				t.Errorf("%v %s %s gave %s %s %q; want %d %q", version.kind, tc.method, tc.path, resp.Proto, resp.Status, body, tc.status, tc.want)
			}
		}
		client.CloseIdleConnections()
	}
}

func TestARefusalDoesNotWaitForABodyThatAwaitsConsent(t *testing.T) {
	f := start(t, Config{wait: forever, drain: time.Millisecond})
	conn, err := net.Dial("tcp", f.addr(HTTP).String())
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(testTimeout)))
	fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 12\r\n\r\n", DoHPath)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusUnsupportedMediaType {
		t.Errorf("the status is %s", resp.Status)
	}
}

func networks(t testing.TB, entries ...string) *access.List {
	list, err := access.Parse(entries, nil)
	if err != nil {
		t.Fatal(err)
	}
	return list
}

func TestForwardedClient(t *testing.T) {
	cfg := Config{HTTPProxies: networks(t, "loopback", "10.0.0.1"), Proxies: networks(t, "fd00::1"), Warn: func(error) {}}
	h := &dohHandler{l: newListener(cfg, nil, nil), proxied: true}
	for _, tc := range []struct{ peer, headers, want string }{
		{"127.0.0.1:1", "", "127.0.0.1"},
		{"10.0.0.1:1", "127.0.0.1, 203.0.113.9", "203.0.113.9"},
		{"10.0.0.2:1", "", "10.0.0.2"},
		{"10.0.0.2:1", "127.0.0.1", "refused"},
		{"[fd00::1]:1", "127.0.0.1\n2001:db8::9", "2001:db8::9"},
		{"[::1]:1", "::ffff:203.0.113.9", "203.0.113.9"},
		{"[::1]:1", "[2001:db8::9]:443", "2001:db8::9"},
		{"198.51.100.1:1", "127.0.0.1", "refused"},
		{"127.0.0.1:1", "127.0.0.1, unknown", "refused"},
	} {
		r := &http.Request{RemoteAddr: tc.peer, Header: http.Header{}}
		for line := range strings.Lines(tc.headers) {
			r.Header.Add("X-Forwarded-For", line)
		}
		got := "refused"
		if client, refused := h.client(r); refused == nil {
			got = client.Addr().String()
		}
		if got != tc.want {
			t.Errorf("%+v gave %s", tc, got)
		}
	}
}

func TestCacheControl(t *testing.T) {
	records := func(text string) (rrs []dns.RR) {
		for line := range strings.Lines(text) {
			rr, err := dns.NewRR(line)
			must(t, err)
			rrs = append(rrs, rr)
		}
		return rrs
	}
	for _, tc := range []struct{ answer, authority, want string }{
		{"a. 300 CNAME b.\nb. 60 A 192.0.2.1", "", "max-age=60"},
		{"", ". 900 SOA a. b. 1 2 3 4 120", "max-age=120"},
		{"a. 300 CNAME b.", ". 20 SOA a. b. 1 2 3 4 120", "max-age=20"},
		{"", "", "no-store"},
	} {
		msg := new(dns.Msg).SetQuestion("a.", dns.TypeA).SetEdns0(1232, false)
		msg.Response, msg.Answer, msg.Ns = true, records(tc.answer), records(tc.authority)
		wire, err := msg.Pack()
		must(t, err)
		if got := cacheControl(wire); got != tc.want {
			t.Errorf("%+v gave %s", tc, got)
		}
	}
}

type echoHandler struct{ Handler }

func (echoHandler) Quick(req *Request, buf []byte) ([]byte, bool) {
	return append(buf, req.Wire...), false
}

// A request gets the handler's reply, or is told that the fault is the client's.
func FuzzDoH(f *testing.F) {
	f.Add("GET", "dns=AAAAAAAAAAAAAAAA", "", "::1", []byte{})
	f.Add("POST", "", transport.MediaType, "a, 192.0.2.1:80", message(1, "x"))
	f.Add("GET", "dns=%zz&dns", "a/b; c", ",", []byte{1})
	h := &dohHandler{l: newListener(Config{HTTPProxies: networks(f, "loopback")}, nil, nil), proxied: true} // with no Warn, a panic is fatal
	h.l.handler = echoHandler{}
	f.Fuzz(func(t *testing.T, method, query, mediaType, forwarded string, body []byte) {
		ctx := context.WithValue(t.Context(), slotKey{}, newConnTable(1, minHeld).admit(anyone, nil))
		r, w := httptest.NewRequestWithContext(ctx, http.MethodGet, DoHPath, bytes.NewReader(body)), httptest.NewRecorder()
		r.Method, r.URL.RawQuery, r.RemoteAddr = method, query, "127.0.0.1:1"
		r.Header = http.Header{"Content-Type": {mediaType}, "X-Forwarded-For": {forwarded}}
		h.ServeHTTP(w, r)
		answered := w.Code == http.StatusOK && w.Body.Len() >= 12 && (method == http.MethodGet || bytes.Equal(w.Body.Bytes(), body))
		if !answered && w.Code/100 != 4 {
			t.Errorf("status %d with %q", w.Code, w.Body)
		}
	})
}
