package daemon

import (
	"crypto/x509"
	"net/netip"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/access"
	"github.com/sottodns/sotto/internal/admin"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/ddr"
	"github.com/sottodns/sotto/internal/policy/dns64"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/printable"
	"github.com/sottodns/sotto/internal/server"
	"github.com/sottodns/sotto/internal/setup"
)

// loadPolicyZones reads the zones of all views, and the keys of their primaries.
func (d *Daemon) loadPolicyZones(p *parts, roots *x509.CertPool, old *rpz.Zones) error {
	cfg := p.cfg
	trust, err := setup.LoadTrust(&cfg.Origins, cfg.TSIGKeys, roots)
	if err != nil {
		return err
	}
	zones := rpz.Config{StateDir: cfg.StateDir, Covert: cfg.Covert.Types, Now: d.opts.Now, Log: d.log, OnChange: d.replies.Forget}
	for _, z := range cfg.PolicyZones() {
		zones.Sources = append(zones.Sources, rpz.Source{Name: z.Name, File: z.File, Primaries: trust.Peers(z.Primaries)})
	}
	p.trust = trust
	p.policyZones, err = rpz.Open(zones, old)
	return err
}

// setViews gives s its views, in which the private zones may have private addresses. d.mu is held.
func (d *Daemon) setViews(s *server.Settings, private []dnswire.Name) {
	p := d.parts
	filters := p.policy.WithPrivate(private...)
	s.View = p.view(p.cfg, filters)
	for i, settings := range p.cfg.Views {
		v := p.view(p.cfg.In(settings), filters.View(i))
		d.audiences++
		v.Audience = d.audiences
		if len(settings.Clients) > 0 {
			v.Clients, _ = access.Parse(settings.Clients, nil) // the decoder has checked each entry
		}
		for _, addr := range settings.Listeners {
			v.Listeners = append(v.Listeners, netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port()))
		}
		s.Views = append(s.Views, v)
	}
}

func (p *parts) view(cfg *config.Config, filters *policy.Policy) server.View {
	v := server.View{Policy: filters}
	for _, z := range cfg.RPZ {
		v.RPZ = append(v.RPZ, rpz.Use{Zone: p.policyZones.Find(z.Name), LogOnly: z.LogOnly})
	}
	if prefix, err := dns64.ParsePrefix(cfg.DNS64.Prefix); err == nil { // or else it is empty
		v.DNS64 = &dns64.Translator{Prefix: prefix, Exclude: cfg.DNS64.Exclude}
		v.Policy = filters.WithNAT64(v.DNS64.Embedded)
	}
	return v
}

// designation is nil until the sockets are bound, and without a certificate. d.mu is held.
func (d *Daemon) designation() *ddr.Designation {
	if d.listener == nil || d.parts.certificate == nil {
		return nil
	}
	return &ddr.Designation{Listeners: d.listener.Addresses(), Certificate: d.parts.certificate.Leaf}
}

func (p *parts) policyZoneStates() (states []admin.PolicyZone) {
	for _, s := range p.policyZones.Status() {
		state := admin.PolicyZone{Zone: s.Name, Serial: s.Serial, Rules: s.Rules, Skipped: s.Skipped, Hits: s.Hits, Updated: s.Updated}
		if s.Err != nil {
			state.Error = printable.Line(s.Err.Error())
		}
		states = append(states, state)
	}
	return states
}
