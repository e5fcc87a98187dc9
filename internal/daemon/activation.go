package daemon

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// withActivated returns the addresses of the settings, and those of the sockets from systemd. Such a socket
// stands in for the addresses in the settings that it covers, and speaks what they do. If there are none,
// its name says what it speaks, and it takes the place of the default addresses.
func withActivated(cfg *config.Config, activated []sockets.Spec) []listener.Address {
	configured := listenAddresses(cfg)
	activated = slices.DeleteFunc(slices.Clone(activated), func(s sockets.Spec) bool {
		return s.Path != "" || s.Name == "admin" || s.Protocol() == "tcp" && s.Covers(cfg.Listen.Admin)
	})
	if len(activated) > 0 && !cfg.Given("listen.dns") {
		configured = slices.DeleteFunc(configured, func(a listener.Address) bool { return a.Kind == listener.DNS })
	}
	all := slices.Clone(configured)
	for _, socket := range activated {
		covered := func(a listener.Address) bool { return socket.Covers(a.Addr) && a.Kind.Uses(socket.Protocol()) }
		own := listener.Address{Kind: listener.KindNamed(socket.Name, socket.Protocol()), Addr: socket.Addr}
		if i := slices.IndexFunc(configured, covered); i >= 0 {
			own.Kind = configured[i].Kind
		}
		all = append(slices.DeleteFunc(all, func(a listener.Address) bool { return covered(a) && a != own }), own)
	}
	return all
}

// adminAddress is to listen.admin as [withActivated] is to the others.
func adminAddress(cfg *config.Config, activated []sockets.Spec) (addr netip.AddrPort) {
	for _, s := range activated {
		if s.Protocol() == "tcp" && (s.Name == "admin" || s.Covers(cfg.Listen.Admin)) {
			addr = s.Addr
		}
	}
	return cmp.Or(addr, cfg.Listen.Admin)
}
