// Package health is the client behind `sotto health`. It asks only the server on this host. Start at [Check].
package health

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/proxy"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// Check finds out whether a resolver with these settings is running on this host. It must reply at its
// first address, and say that it is ready, if it has an admin address.
func Check(ctx context.Context, cfg *config.Config, timeout time.Duration) error {
	// Without RD the query cannot go upstream. Any reply will do, since loopback may not be allowed.
	question := dnswire.Question{Name: dnswire.MustName("localhost."), Type: dns.TypeA}
	query := (&dnswire.Message{Question: question, Class: dns.ClassINET}).Append(nil)
	var err error
	switch l := cfg.Listen; {
	case len(l.DNS) > 0:
		err = probeDNS(asProxy(l.Proxies), transport.UDP, l.DNS[0], query, timeout)
	case len(l.TLS) > 0:
		err = probeDNS(asProxy(l.Proxies), transport.TLS, l.TLS[0], query, timeout)
	case len(l.HTTPS) > 0:
		err = probeDNS(nil, transport.HTTPS, l.HTTPS[0], query, timeout)
	case len(l.QUIC) > 0:
		err = probeDNS(nil, transport.QUIC, l.QUIC[0], query, timeout)
	case len(l.HTTP) > 0:
		err = probeHTTP(ctx, l.HTTP[0], "/dns-query?dns="+base64.RawURLEncoding.EncodeToString(query), timeout)
	case !l.Admin.IsValid():
		err = errors.New("`sotto health` cannot ask at listen.http3; set listen.admin too")
	}
	if err == nil && cfg.Listen.Admin.IsValid() {
		err = probeHTTP(ctx, cfg.Listen.Admin, "/readyz", timeout)
	}
	return err
}

// CheckAuth is [Check] for `sotto auth`.
func CheckAuth(ctx context.Context, listen config.AuthListen, timeout time.Duration) error {
	// The server refuses this name itself, even as a front.
	query := (&dnswire.Message{Question: dnswire.Question{Name: dnsenc.Zone, Type: dns.TypeA}}).Append(nil)
	var err error
	if len(listen.DNS) > 0 {
		err = probeDNS(nil, transport.UDP, listen.DNS[0], query, timeout)
	} else {
		err = probeDNS(nil, transport.TLS, listen.TLS[0], query, timeout)
	}
	if err == nil && listen.Admin.IsValid() {
		err = probeHTTP(ctx, listen.Admin, "/readyz", timeout)
	}
	if f, ok := errors.AsType[*failure](err); ok {
		return fmt.Errorf("`sotto auth` is not ready at %s: %w", f.addr, f.cause)
	}
	return err
}

func probeDNS(dial transport.Dial, protocol transport.Protocol, addr netip.AddrPort, query []byte, timeout time.Duration) error {
	client := transport.New(transport.Config{Dial: dial})
	defer client.Close()
	// The certificate is for the name that clients use, and nothing here is secret.
	to := transport.Endpoint{Protocol: protocol, Addr: reachableAt(addr), Path: "/dns-query", Unverified: true}
	_, err := client.Exchange(to, query, timeout, func(reply []byte) bool {
		m, err := dnswire.Parse(reply)
		return err == nil && m.Flags.Has(dnswire.QR)
	})
	return unhealthy(to.Addr, err)
}

func probeHTTP(ctx context.Context, addr netip.AddrPort, path string, timeout time.Duration) error {
	addr = reachableAt(addr)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost"+path, nil)
	if err != nil {
		return err
	}
	request.URL.Host = addr.String()
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request) // by no proxy
	if err != nil {
		return unhealthy(addr, err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		return nil
	case http.StatusServiceUnavailable:
		why, _ := io.ReadAll(io.LimitReader(response.Body, 200)) // as much as can be had
		return &failure{addr, errors.New(printable.Line(strings.TrimSpace(string(why)))), true}
	}
	return unhealthy(addr, errors.New(response.Status))
}

// reachableAt turns an address that stands for all of the host's into one of them.
func reachableAt(addr netip.AddrPort) netip.AddrPort {
	if addr.Addr().IsUnspecified() { // [::] takes in IPv4, which a container without ::1 still has
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	}
	return addr
}

func unhealthy(addr netip.AddrPort, err error) error {
	if err == nil {
		return nil
	}
	return &failure{addr, err, false}
}

type failure struct {
	addr    netip.AddrPort
	cause   error
	running bool
}

func (f *failure) Error() string {
	if f.running {
		return fmt.Sprintf("the resolver at %s is running, but says that it is not ready; `sotto ctl status` says why", f.addr)
	}
	return fmt.Sprintf("no resolver is ready at %s: %v; if it listens elsewhere, give the settings that `sotto serve` has", f.addr, f.cause)
}

// asProxy returns a dial that sends a PROXY header if it finds itself at one of the proxies' addresses.
func asProxy(proxies []string) transport.Dial {
	list, _ := access.Parse(proxies, nil) // the settings have been checked
	return func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr.String())
		if err != nil {
			return nil, err
		}
		if own, _ := netip.ParseAddrPort(conn.LocalAddr().String()); list.Allows(own.Addr()) {
			return &proxyHeaderConn{conn, proxy.Local}, nil
		}
		return conn, nil
	}
}

// A proxyHeaderConn puts a PROXY header in front of the first thing that is written.
type proxyHeaderConn struct {
	net.Conn
	header string
}

func (c *proxyHeaderConn) Write(p []byte) (int, error) {
	header := c.header
	c.header = ""
	n, err := c.Conn.Write(append([]byte(header), p...))
	return max(n-len(header), 0), err
}
