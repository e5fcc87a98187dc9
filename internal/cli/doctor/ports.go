package doctor

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/sottodns/sotto/internal/sys/errno"
)

const (
	resolvedName = "systemd-resolve" // as the kernel shortens it
	resolvedStub = "127.0.0.53"
	dropIn       = "/etc/systemd/resolved.conf.d/sotto.conf"
)

// ports tries every address that the resolver is to listen on.
func (d *Doctor) ports() (report Report) {
	listen := d.cfg.Listen
	for _, kind := range []struct {
		addrs    []netip.AddrPort
		networks []string
	}{
		{listen.DNS, []string{"udp", "tcp"}},
		{slices.Concat(listen.TLS, listen.HTTPS, listen.HTTP, []netip.AddrPort{listen.Admin}), []string{"tcp"}},
		{slices.Concat(listen.QUIC, listen.HTTP3), []string{"udp"}},
	} {
		for _, addr := range kind.addrs {
			if addr.IsValid() {
				report = append(report, d.port(addr, kind.networks))
			}
		}
	}
	return report
}

func (d *Doctor) port(addr netip.AddrPort, networks []string) Finding {
	subject := "port " + addr.String()
	for _, network := range networks {
		err := tryBind(network, addr)
		if err == nil {
			continue
		}
		// Without the privilege, binding fails before it can tell that the port is taken.
		switch owner, held := findPortOwner(d.system, network, addr); {
		case runtime.GOOS == "windows" && errno.Is(err, syscall.EADDRINUSE, syscall.EACCES):
			return finding(Problem, subject, "a program holds it, or Windows has reserved it").
				remedy("Unless that is sotto, stop the program (netstat -abno names it), or listen on another address or port.")
		case held || errno.Is(err, syscall.EADDRINUSE):
			return portTaken(subject, addr, owner)
		case errno.Is(err, syscall.EACCES):
			return finding(Problem, subject, "this user may not bind a port below 1024").
				remedy("Run sotto as its service, or: sudo setcap cap_net_bind_service=+ep $(command -v sotto)\n" +
					"To try it out, choose a high port: --listen 127.0.0.1:5300")
		case addr.Addr().Is6() && addr.Port() == 53 && !d.cfg.Given("listen.dns"):
			return finding(Note, subject, "this host lacks that address, so sotto will do without it")
		}
		return finding(Problem, subject, "cannot bind it: %v", cmp.Or(errors.Unwrap(err), err)).
			remedy("Bring up the interface that has the address, or listen on one that this host has.")
	}
	return finding(OK, subject, "free, and this user may bind it")
}

func tryBind(network string, addr netip.AddrPort) (err error) {
	family := ""
	if addr.Addr().Is4() {
		family = "4"
	}
	var socket io.Closer
	if network == "udp" {
		socket, err = net.ListenPacket(network+family, addr.String())
	} else {
		socket, err = net.Listen(network+family, addr.String())
	}
	if err != nil {
		return err
	}
	return socket.Close()
}

func portTaken(subject string, addr netip.AddrPort, h portOwner) Finding {
	switch {
	case h.name == "sotto":
		return finding(OK, subject, "%s is serving there", h)
	case h.name == resolvedName || h.addr.String() == resolvedStub:
		return finding(Problem, subject, "systemd-resolved's stub holds port %d", addr.Port()).
			remedy("Listen on single addresses, such as 127.0.0.1, or turn the stub off: put\n"+
				"  [Resolve]\n  DNS=127.0.0.1\n  DNSStubListener=no\nin %s, then run\n"+
				"  ln -sf /run/systemd/resolve/resolv.conf /etc/resolv.conf; systemctl restart systemd-resolved", dropIn)
	case h.name == "":
		return finding(Problem, subject, "another program holds it").
			remedy("Stop that program (sudo lsof -i :%d names it), or listen on another address or port.", addr.Port())
	}
	return finding(Problem, subject, "%s holds it", h).remedy("Stop that program, or listen on another address or port.")
}

// systemResolver looks at where this host's own programs send their questions.
func (d *Doctor) systemResolver() Report {
	servers := nameServers(d.system, "etc/resolv.conf")
	if len(servers) == 0 {
		return nil
	}
	const subject = "this host's programs"
	switch first := servers[0]; {
	case d.listensOn(first):
		return Report{finding(OK, subject, "they ask %s, where sotto listens", first)}
	case first.String() != resolvedStub:
		return Report{finding(Note, subject, "they ask %s, not sotto", first).
			remedy("To change that, have sotto listen on 127.0.0.1:53, and put \"nameserver 127.0.0.1\" first in /etc/resolv.conf.")}
	case slices.ContainsFunc(nameServers(d.system, "run/systemd/resolve/resolv.conf"), d.listensOn):
		return Report{finding(OK, subject, "they ask systemd-resolved's stub, which asks sotto")}
	}
	return Report{finding(Note, subject, "they ask systemd-resolved's stub, which does not ask sotto").
		remedy("To change that, have sotto listen on 127.0.0.1:53, put\n  [Resolve]\n  DNS=127.0.0.1\n  Domains=~.\n"+
			"in %s, then run: systemctl restart systemd-resolved", dropIn)}
}

func (d *Doctor) listensOn(addr netip.Addr) bool {
	return slices.ContainsFunc(d.cfg.Listen.DNS, func(listen netip.AddrPort) bool {
		anyLoopback := listen.Addr().IsUnspecified() && addr.IsLoopback() && addr.String() != resolvedStub
		return listen.Port() == 53 && (listen.Addr() == addr || anyLoopback)
	})
}

// nameServers reads a resolv.conf. One that is missing names none.
func nameServers(system fs.FS, file string) (servers []netip.Addr) {
	text, _ := fs.ReadFile(system, file)
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "nameserver" {
			if addr, err := netip.ParseAddr(words[1]); err == nil {
				servers = append(servers, addr.WithZone(""))
			}
		}
	}
	return servers
}
