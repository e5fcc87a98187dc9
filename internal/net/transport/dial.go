package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/sottodns/sotto/internal/sys/errno"
)

func dialSystem(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1} // idle connections are closed before a probe would be due
	return dialWith(ctx, dialer, network, addr)
}

// connect dials, and marks the failures that are this host's own.
func (c *Client) connect(ctx context.Context, network string, to Endpoint) (net.Conn, error) {
	if to.Source != 0 {
		ctx = context.WithValue(ctx, sourceKey{}, to.Source)
	}
	conn, err := c.dial(ctx, network, to.Addr)
	if errno.Is(err, syscall.ENETUNREACH, syscall.ENETDOWN, syscall.EADDRNOTAVAIL, syscall.EAFNOSUPPORT,
		syscall.EPERM, syscall.EACCES, syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS) {
		err = noRoute(err)
	}
	return conn, err
}

func noRoute(err error) error { return fmt.Errorf("%w: %w", ErrNoRoute, err) }

// open makes a connection and completes its handshakes.
func (c *Client) open(ctx context.Context, to Endpoint) (connection, error) {
	switch to.Protocol {
	case TCP:
		conn, err := c.connect(ctx, "tcp", to)
		if err != nil {
			return nil, err
		}
		return newStream(conn, c.log), nil
	case TLS:
		conn, err := c.connectTLS(ctx, to, "dot")
		if err != nil {
			return nil, err
		}
		return newStream(conn, c.log), nil
	case HTTPS:
		return c.openHTTPS(ctx, to)
	case QUIC:
		return c.openQUIC(ctx, to)
	}
	return nil, fmt.Errorf("cannot connect by %v", to.Protocol)
}

func (c *Client) connectTLS(ctx context.Context, to Endpoint, alpn string) (net.Conn, error) {
	raw, err := c.connect(ctx, "tcp", to)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(raw, c.tlsConfig(to, alpn))
	if err := conn.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return conn, nil
}

func (c *Client) tlsConfig(to Endpoint, alpn string) *tls.Config {
	return &tls.Config{
		ServerName:         to.host(), // an address is verified, but never sent as SNI
		RootCAs:            c.roots,
		InsecureSkipVerify: to.Unverified,
		NextProtos:         []string{alpn},
		ClientSessionCache: endpointTickets{c.tickets, fmt.Sprint(to)},
	}
}

func (e Endpoint) host() string {
	return cmp.Or(e.ServerName, e.Addr.Addr().WithZone("").String())
}

// endpointTickets files session tickets by endpoint. crypto/tls would file them
// by name, and offer one server's ticket to its namesakes.
type endpointTickets struct {
	cache tls.ClientSessionCache
	key   string
}

func (t endpointTickets) Get(string) (*tls.ClientSessionState, bool) { return t.cache.Get(t.key) }
func (t endpointTickets) Put(_ string, s *tls.ClientSessionState)    { t.cache.Put(t.key, s) }
