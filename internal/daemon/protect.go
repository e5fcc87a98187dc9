package daemon

import (
	"github.com/sottodns/sotto/internal/access"
	"github.com/sottodns/sotto/internal/admin"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/ratelimit"
	"github.com/sottodns/sotto/internal/server"
	"github.com/sottodns/sotto/internal/transport"
)

func (d *Daemon) rateLimit(cfg config.ClientRates) (server.RateLimit, error) {
	clients := ratelimit.Config{PerSecond: cfg.PerSecond, IPv4Bits: cfg.IPv4Prefix, IPv6Bits: cfg.IPv6Prefix}
	for _, override := range cfg.Overrides {
		networks, err := access.Parse(override.Clients, nil)
		if err != nil {
			return server.RateLimit{}, err
		}
		clients.Classes = append(clients.Classes, ratelimit.Class{Networks: networks, PerSecond: *override.PerSecond})
	}
	return server.RateLimit{
		Clients: ratelimit.NewClients(clients, d.opts.Now()), Slip: cfg.Slip, ExemptCookies: cfg.ExemptCookies, DryRun: cfg.DryRun,
	}, nil
}

// upstreamDial returns the way to the servers that are asked questions.
func (d *Daemon) upstreamDial(cfg *config.Config) transport.Dial {
	if d.opts.Dial != nil || len(cfg.Resolver.Outgoing) == 0 {
		return d.opts.Dial
	}
	return transport.Sources(cfg.Resolver.Outgoing).Dial
}

func (d *Daemon) top(limit int) admin.Top {
	queries, failures := d.server.Top(limit)
	return admin.Top{
		Seconds: queries.Seconds, Queries: queries.Total, Clients: queries.Clients, Names: queries.Names,
		FailureSeconds: failures.Seconds, FailingZones: failures.Names, FloodedZones: d.resolver.Stats().Flooded,
	}
}
