package listener

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"syscall"

	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/sys/errno"
)

// A Kind is what is spoken at an address.
type Kind uint8

// The kinds.
const (
	DNS   Kind = iota // UDP and TCP, on one port
	TLS               // RFC 7858
	HTTPS             // RFC 8484, at /dns-query
	HTTP              // the same without TLS, for use behind a proxy
	QUIC              // RFC 9250
	HTTP3             // RFC 8484 over RFC 9114
)

// String returns the kind's name in lower case.
func (k Kind) String() string { return [...]string{"dns", "tls", "https", "http", "quic", "http3"}[k] }

func (k Kind) usesQUIC() bool { return k == QUIC || k == HTTP3 }

// KindNamed returns the kind that has the name and uses the protocol, or else [DNS].
func KindNamed(name, protocol string) Kind {
	for k := range HTTP3 + 1 {
		if k.String() == name && k.Uses(protocol) {
			return k
		}
	}
	return DNS
}

// Uses takes "tcp" or "udp".
func (k Kind) Uses(protocol string) bool { return k == DNS || k.usesQUIC() == (protocol == "udp") }

// sharesPorts reports whether the kinds both use TCP, or both UDP.
func (k Kind) sharesPorts(other Kind) bool {
	return k == DNS || other == DNS || k.usesQUIC() == other.usesQUIC()
}

// An Address is a place to listen. [::] serves IPv4 too, unless an IPv4 address
// is given with the same port.
type Address struct {
	Kind     Kind
	Addr     netip.AddrPort
	Optional bool // if this host lacks the address, warn and go on
}

// bindEach returns the addresses that bind has bound, with their ports.
func bindEach(cfg Config, bind func(Address) (port uint16, err error)) (bound []Address, _ error) {
	var skipped []error
	for _, a := range cfg.Addresses {
		a.Addr = netip.AddrPortFrom(a.Addr.Addr().Unmap(), a.Addr.Port())
		if i := slices.IndexFunc(bound, func(b Address) bool { return b.Addr == a.Addr && b.Kind.sharesPorts(a.Kind) }); i >= 0 {
			if bound[i].Kind != a.Kind { // the pool would lend both the same socket
				return nil, bindError(a, syscall.EADDRINUSE)
			}
			continue
		}
		if a.Kind != DNS && a.Kind != HTTP && cfg.Certificate == nil {
			return nil, bindError(a, errors.New("it needs a certificate and key"))
		}
		port, err := bind(a)
		switch {
		case err == nil:
			a.Addr = netip.AddrPortFrom(a.Addr.Addr(), port)
			bound = append(bound, a)
		case a.Optional && absent(err):
			skipped = append(skipped, bindError(a, err))
		default:
			return nil, bindError(a, err)
		}
	}
	if len(bound) == 0 && len(skipped) > 0 {
		return nil, errors.Join(append(skipped, errors.New("there is no address to listen on"))...)
	}
	for _, err := range skipped {
		cfg.Warn(err)
	}
	return bound, nil
}

func (l *Listener) bind(a Address) (port uint16, err error) {
	switch {
	case !a.Addr.IsValid():
		return 0, errors.New("it is not an IP address and port")
	case a.Kind == DNS:
		return l.bindDNS(a)
	case a.Kind.usesQUIC():
		return l.bindQUIC(a)
	}
	socket, err := l.open(l.spec(a, "tcp", a.Addr), 1)
	if err != nil {
		return 0, err
	}
	return socket.Addr().Port(), l.addTCP(a.Kind, socket)
}

// bindDNS lets TCP choose the port, if that is zero, and has it choose again if
// the same port is taken for UDP.
func (l *Listener) bindDNS(a Address) (port uint16, err error) {
	for tries := 1; ; tries++ {
		socket, err := l.open(l.spec(a, "tcp", a.Addr), 1)
		if err != nil {
			return 0, err
		}
		err = l.bindUDP(l.spec(a, "udp", socket.Addr()))
		if err == nil {
			return socket.Addr().Port(), l.addTCP(DNS, socket)
		}
		if a.Addr.Port() != 0 || !taken(err) || tries == 20 {
			return 0, err
		}
		l.held = l.held[:len(l.held)-1]
		socket.Release()
	}
}

func (l *Listener) spec(a Address, protocol string, addr netip.AddrPort) sockets.Spec {
	return sockets.Spec{Name: a.Kind.String(), Network: protocol + l.cfg.family(a), Addr: addr}
}

// open takes a socket from the pool, until the listener retires or closes.
func (l *Listener) open(spec sockets.Spec, copies int) (*sockets.Socket, error) {
	socket, err := l.pool.Open(spec, sockets.Options{Copies: copies, Freebind: l.cfg.Freebind})
	if err == nil {
		l.held = append(l.held, socket)
	}
	return socket, err
}

func (l *Listener) addTCP(kind Kind, socket *sockets.Socket) error {
	serve := l.serveStreams
	if kind == HTTPS || kind == HTTP {
		serve = l.serveHTTP
	}
	copies, err := socket.Listeners()
	for _, one := range copies {
		l.sockets = append(l.sockets, one)
		l.loops = append(l.loops, func() { serve(&acceptor{one, l, kind}) })
	}
	return err
}

// family returns the ending of the network's name for package net, to which
// none means both families.
func (cfg Config) family(a Address) string {
	takesIPv4 := func(b Address) bool {
		return b.Addr.Addr().Unmap().Is4() && b.Addr.Port() == a.Addr.Port() && b.Kind.sharesPorts(a.Kind)
	}
	switch {
	case a.Addr.Addr().Is4():
		return "4"
	case a.Addr.Addr().IsUnspecified() && (a.Addr.Port() == 0 || !slices.ContainsFunc(cfg.Addresses, takesIPv4)):
		return ""
	}
	return "6"
}

// taken reports whether err means that another port might do. Windows denies access to a port that it
// has reserved, or that a program has claimed for itself alone.
func taken(err error) bool {
	return errno.Is(err, syscall.EADDRINUSE) || runtime.GOOS == "windows" && errno.Is(err, syscall.EACCES)
}

// absent reports whether err means that this host lacks an address.
func absent(err error) bool {
	return errno.Is(err, syscall.EADDRNOTAVAIL, syscall.EAFNOSUPPORT, syscall.EPROTONOSUPPORT)
}

func bindError(a Address, err error) error {
	if number, ok := errors.AsType[syscall.Errno](err); ok {
		err = number
	}
	var remedy string
	switch {
	case runtime.GOOS == "windows" && taken(err):
		remedy = "; a program has the port (netstat -abno names it) or Windows has reserved it, so choose another address or port"
	case errno.Is(err, syscall.EACCES):
		remedy = "; ports below 1024 need root or CAP_NET_BIND_SERVICE, so grant that or choose a higher port"
	case errno.Is(err, syscall.EADDRINUSE):
		remedy = fmt.Sprintf("; stop the program that has it (lsof -i :%d names it) or choose another address or port", a.Addr.Port())
	case absent(err):
		remedy = "; this host does not have that address, so bring its interface up first or choose another; a resolver can wait for it with listen.freebind"
	}
	return fmt.Errorf("cannot listen for %v on %v: %w%s", a.Kind, a.Addr, err, remedy)
}
