package server

import (
	"context"
	"net/netip"
	"slices"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/dns64"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/replycache"
)

// A View is the policy for some clients. The resolver and its cache are common to all views, since
// they hold only what the public DNS says.
type View struct {
	Name string // empty for the default one

	// Audience keeps the view's packed replies apart. A reload must not give one view's to another,
	// because queries under the old and the new settings overlap.
	Audience  replycache.Audience
	Clients   *access.List         // nil: any
	MACs      map[devices.MAC]bool // further clients
	Listeners []netip.AddrPort     // a port of zero stands for all at the address; empty: any

	Policy *policy.Policy
	RPZ    rpz.Policy
	DNS64  *dns64.Translator // nil: none
	Info   *ddr.Info         // nil: none

	tallies  tallyIndex
	personal bool // it is one client's, so its replies are neither packed nor shared
}

// Admits reports whether a request is to be answered, for its address or for its token.
func (s *Settings) Admits(req *listener.Request) bool {
	return s.Access.Allows(req.Client.Addr()) || s.admitsByToken(req)
}

func (s *Settings) admitsByToken(req *listener.Request) bool {
	return s.viewByToken(req) != nil && !s.Access.Denies(req.Client.Addr())
}

func (s *Settings) viewByToken(req *listener.Request) *View {
	for _, token := range req.Tokens {
		if i, ok := s.Tokens[token]; ok && s.Views[i].hasListenerOf(req) {
			return &s.Views[i]
		}
	}
	return nil
}

// viewOf returns a copy, with a policy of its own, for a client that some rule names. The choice is not
// settled while it hangs on a MAC address that is yet to be found. With a ctx, it waits a while for that.
func (s *Settings) viewOf(ctx context.Context, req *listener.Request) (view *View, settled bool) {
	view, settled = &s.View, true
	if len(s.Views) > 0 {
		view, settled = s.chooseView(ctx, req)
	}
	client := req.Client.Addr()
	if !view.Policy.SinglesOut(client) {
		return view, settled
	}
	own := *view
	own.Policy, own.personal = view.Policy.For(client), true
	return &own, settled
}

// chooseView looks for the MAC address only when it comes to a view that needs it.
func (s *Settings) chooseView(ctx context.Context, req *listener.Request) (view *View, settled bool) {
	if v := s.viewByToken(req); v != nil {
		return v, true
	}
	var mac devices.MAC
	looked, settled := false, true
	for i := range s.Views {
		v := &s.Views[i]
		if !v.hasListenerOf(req) {
			continue
		}
		if v.hasAddress(req.Client.Addr()) {
			return v, settled
		}
		if len(v.MACs) == 0 {
			continue
		}
		if !looked {
			mac, settled = s.macOf(ctx, req)
			looked = true
		}
		if v.MACs[mac] {
			return v, settled
		}
	}
	return &s.View, settled
}

func (s *Settings) macOf(ctx context.Context, req *listener.Request) (mac devices.MAC, settled bool) {
	client := devices.Client{Addr: req.Client.Addr(), Destination: req.Destination, Indirect: req.Proxied}
	if ctx == nil {
		return s.Devices.MAC(client)
	}
	return s.Devices.AwaitMAC(ctx, client)
}

// requestFrom stands for a question that has come to no listener.
func requestFrom(client netip.Addr) *listener.Request {
	return &listener.Request{Client: netip.AddrPortFrom(client.Unmap().WithZone(""), 0), Proxied: true}
}

// viewFor is viewOf for such a question. The zero address is in no view.
func (s *Settings) viewFor(client netip.Addr) *View {
	view, _ := s.viewOf(neverCancelled, requestFrom(client))
	return view
}

func (v *View) hasAddress(client netip.Addr) bool {
	return v.Clients == nil || v.Clients.Allows(client)
}

// hasListenerOf takes a bare address for every way in at that address, a wildcard listener's too.
func (v *View) hasListenerOf(req *listener.Request) bool {
	for _, l := range v.Listeners {
		if (l.Port() == 0 || l.Port() == req.Listener.Port()) && (l.Addr() == req.Listener.Addr() || l.Addr() == req.Destination) {
			return true
		}
	}
	return len(v.Listeners) == 0
}

// Ready reports whether every view has the policy zones that it must wait for.
func (s *Settings) Ready() bool {
	return s.RPZ.Ready() == nil && !slices.ContainsFunc(s.Views, func(v View) bool { return v.RPZ.Ready() != nil })
}

// Awaits reports whether some view is not ready for want of a policy zone.
func (s *Settings) Awaits(zone *rpz.Zone) bool {
	awaits := func(v View) bool {
		return slices.ContainsFunc(v.RPZ, func(use rpz.Use) bool { return use.Zone == zone && rpz.Policy{use}.Ready() != nil })
	}
	return awaits(s.View) || slices.ContainsFunc(s.Views, awaits)
}
