// Package sockets holds a process's listening sockets apart from the code that serves them, so that a
// socket, and all that waits in it, can outlast a change of listeners and the process itself. It binds
// sockets, takes in those of systemd or of an older process, and lends out duplicates. Start at [Pool].
package sockets

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/sottodns/sotto/internal/sys/errno"
)

// A Spec says what socket is wanted.
type Spec struct {
	Name    string         `json:"name"`    // what it is for, such as "dns"
	Network string         `json:"network"` // as in package net, where "tcp" and "udp" mean both families
	Addr    netip.AddrPort `json:"address,omitzero"`
	Path    string         `json:"path,omitempty"` // in place of Addr, for "unix"
}

// Protocol returns "tcp", "udp" or "unix".
func (s Spec) Protocol() string { return strings.TrimRight(s.Network, "46") }

// Covers reports whether a socket gets what is sent to an address.
func (s Spec) Covers(addr netip.AddrPort) bool {
	own, other := s.Addr.Addr(), addr.Addr().Unmap()
	takesFamily := own.Is4() == other.Is4() || s.Network == s.Protocol()
	return addr.IsValid() && s.Addr.Port() == addr.Port() && (own == other || own.IsUnspecified() && takesFamily)
}

// A Pool is safe for concurrent use. The zero value is empty.
type Pool struct {
	mu      sync.Mutex
	sockets []*Socket
	ports   map[port]bool // all that it has held, since a borrower's duplicate outlasts a release
}

type port struct {
	protocol string
	number   uint16
}

// A Socket is one address: a socket, or several among which the kernel spreads clients.
type Socket struct {
	pool *Pool
	spec Spec
	addr netip.AddrPort // with the port that the system chose in place of zero

	// Guarded by pool.mu.
	descriptors []descriptor
	users       int
	activated   bool // it is systemd's, and is kept for good
	inherited   bool // it is an older process's, and is kept until Settle
}

// Options apply only if a socket has to be bound.
type Options struct {
	Copies   int  // how many share the address; zero is one
	Freebind bool // the host need not have the address yet
}

// Open returns the TCP or UDP socket that the pool has for spec, or else binds one. The new one may overlap
// the pool's own, as 0.0.0.0 does 127.0.0.1, but no other program's.
func (p *Pool) Open(spec Spec, opts Options) (*Socket, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.lend(spec); s != nil {
		return s, nil
	}
	descriptors, addr, err := bindAll(spec, opts, false)
	if wanted := (port{spec.Protocol(), spec.Addr.Port()}); errno.Is(err, syscall.EADDRINUSE) && p.ports[wanted] {
		for _, s := range p.sockets {
			if s.port() == wanted {
				s.each(descriptor.sharePort)
			}
		}
		descriptors, addr, err = bindAll(spec, opts, true)
	}
	if err != nil {
		return nil, err
	}
	return p.add(&Socket{spec: spec, addr: addr, descriptors: descriptors, users: 1}), nil
}

// OpenUnix is [Pool.Open] for a Unix socket, which listen makes if need be. The pool removes its file.
func (p *Pool) OpenUnix(spec Spec, listen func() (net.Listener, error)) (*Socket, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.lend(spec); s != nil {
		return s, nil
	}
	l, err := listen()
	if err != nil {
		return nil, err
	}
	d, err := keep(l)
	if err != nil {
		return nil, err
	}
	return p.add(&Socket{spec: spec, descriptors: []descriptor{d}, users: 1}), nil
}

func (p *Pool) lend(spec Spec) *Socket {
	i := slices.IndexFunc(p.sockets, func(s *Socket) bool { return s.suits(spec) })
	if i < 0 {
		return nil
	}
	p.sockets[i].users++
	return p.sockets[i]
}

func (s *Socket) suits(want Spec) bool {
	if want.Path == "" && want.Addr.Port() == 0 { // any port will do, so it keeps the one that it had before an upgrade
		return s.inherited && s.users == 0 && s.spec == want
	}
	sameNetwork := s.spec.Network == want.Network || s.activated && s.spec.Protocol() == want.Protocol()
	return sameNetwork && s.addr == want.Addr && s.spec.Path == want.Path
}

func (p *Pool) add(s *Socket) *Socket {
	if p.ports == nil {
		p.ports = map[port]bool{}
	}
	s.pool, p.ports[s.port()] = p, true
	p.sockets = append(p.sockets, s)
	return s
}

// Activated describes the sockets that systemd has passed in.
func (p *Pool) Activated() (specs []Spec) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sockets {
		if s.activated {
			specs = append(specs, s.spec)
		}
	}
	return specs
}

// Settle says that the older process has let go, and gives up those of its sockets that are not in use.
func (p *Pool) Settle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range slices.Clone(p.sockets) {
		s.inherited = false
		s.dropIfUnused()
	}
}

// Close empties the pool, and removes the files of its own Unix sockets. Duplicates go on working.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sockets {
		if !s.activated && !s.inherited {
			s.unlink()
		}
		s.close()
	}
	p.sockets = nil
}

// Addr returns the address that is bound.
func (s *Socket) Addr() netip.AddrPort { return s.addr }

// Listeners returns a duplicate of each TCP or Unix socket.
func (s *Socket) Listeners() ([]net.Listener, error) { return duplicates(s, descriptor.listener) }

// PacketConns returns a duplicate of each UDP socket.
func (s *Socket) PacketConns() ([]net.PacketConn, error) { return duplicates(s, descriptor.packetConn) }

func duplicates[T io.Closer](s *Socket, duplicate func(descriptor) (T, error)) (all []T, err error) {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	for _, d := range s.descriptors {
		one, err := duplicate(d)
		if err != nil {
			closeAll(all)
			return nil, err
		}
		all = append(all, one)
	}
	return all, nil
}

func closeAll[T io.Closer](all []T) {
	for _, one := range all {
		one.Close()
	}
}

// Release ends a use. After the last, new clients no longer reach the socket, where the system allows
// that. What has reached it can still be read and answered, by its duplicates.
func (s *Socket) Release() {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.users--
	s.dropIfUnused()
}

func (s *Socket) dropIfUnused() {
	if s.users > 0 || s.activated || s.inherited || s.descriptors == nil {
		return
	}
	if s.spec.Path == "" {
		s.each(descriptor.sharePort) // so that the address can be bound again at once
		s.each(func(d descriptor) error { return d.divert(s.spec.Protocol()) })
	}
	s.unlink()
	s.close()
	s.pool.sockets = slices.DeleteFunc(s.pool.sockets, func(other *Socket) bool { return other == s })
}

func (s *Socket) port() port { return port{s.spec.Protocol(), s.addr.Port()} }

// each does what is worth trying, and that the socket works without.
func (s *Socket) each(try func(descriptor) error) {
	for _, d := range s.descriptors {
		_ = try(d)
	}
}

func (s *Socket) unlink() {
	if s.spec.Path != "" {
		removeFile(s.spec.Path)
	}
}

func (s *Socket) close() {
	closeAll(s.descriptors)
	s.descriptors = nil
}
