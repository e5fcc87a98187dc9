package daemon

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// clockSuspicion is for how long one failure of the root's signatures casts doubt on the clock.
const clockSuspicion = 10 * time.Minute

// findProblems lists what the operator should know of, each with its remedy.
func findProblems(s *state, c admin.Counters, failures []server.Failure, now time.Time) (problems []admin.Problem) {
	add := func(present bool, kind, advice string) {
		if present {
			problems = append(problems, admin.Problem{Kind: kind, Advice: printable.Lines(advice)})
		}
	}
	add(isFailing(c), "failing", "The latest lookups have all failed, so clients get only what is cached. `sotto doctor` checks this host's network and clock, and each failure has its reason.")
	add(c.WayOutDead, "way-out", "No root or top-level server, and no forwarder for the root, has answered for readiness.max-outage, so the resolver says that it is not ready. "+
		"It goes on trying, and is ready again once one answers.")
	add(refusesAll(c), "refused", "Every client so far has been refused. Add your network to access.allow.")
	add(c.Portal, "portal", "Portal mode is on, so answers are not validated. It ends by itself, or with `sotto ctl portal stop`.")
	add(s.config.settings.DNSSEC.LogOnly, "log-only", "Answers that fail validation reach clients, and are only logged. Turn dnssec.log-only off when the trial is over.")
	add(c.MendedAnchors > 0, "mended", "A zone under a negative trust anchor validates again. `sotto ctl nta list` names it, and `sotto ctl nta remove` ends the anchor.")
	add(c.Resolver.Intercepted, "intercepted", "Port 53 looks intercepted: a resolver answers in the root servers' place. "+
		"Behind a login page, run `sotto ctl portal`; otherwise forward over TLS, or set resolver.fallback.")
	add(c.Resolver.FallingBack, "fallback", "The root servers cannot be reached, so the fallback forwarders are in use until they can.")
	add(slices.ContainsFunc(failures, func(f server.Failure) bool { return suggestsWrongClock(f, now) }), "clock", "This host's clock is probably wrong, since the root's signatures are not valid by it. "+
		"Set the clock; to let its time server resolve first, run `sotto ctl nta add` with that server's name.")
	add(slices.ContainsFunc(c.PolicyZones, func(z admin.PolicyZone) bool { return z.Updated.IsZero() }), "rpz",
		"A policy zone has yet to be transferred or downloaded. Check that its primaries or its URL can be reached, and that they allow this host.")
	for _, list := range c.Lists {
		add(list.Names > 0 && list.Error != "", "list", fmt.Sprintf("The list %s could not be read again, so its last good rules are in force. The cause: %s", list.List, list.Error))
		add(list.Names == 0 && list.Error != "", "list", fmt.Sprintf("The list %s has not loaded, and does nothing. The cause: %s", list.List, list.Error))
	}
	add(!pausedUntil(s.config.rules).IsZero(), "pause", "Blocking is paused. That ends by itself, or with `sotto ctl resume`.")
	add(slices.ContainsFunc(s.config.rules, func(r policy.Rule) bool { return r.Action == policy.Pause && r.Client.IsValid() }), "pause",
		"Blocking is paused for some clients. `sotto ctl rules list` says for whom.")
	add(s.config.rulesUnread, "rules", "Your saved rules could not be read, and are not in force. The log says why.")
	add(s.config.rulesUnsaved != nil, "rules", fmt.Sprint("The latest rules are in force, but a restart would undo them. The cause: ", s.config.rulesUnsaved))
	add(c.History.Err != nil, "history", fmt.Sprint("The history cannot be saved, and has a gap. Clients are answered all the same. The cause: ", c.History.Err))
	if err := checkCredentials(s.config.settings); err != nil {
		add(true, "password", fmt.Sprint("No one can sign in with a faulty file: ", err))
	}
	add(c.Shared != nil && !c.Shared.Up, "shared-cache", "The shared cache is slow or out of reach, so this instance resolves alone until it is back. The log says why.")
	if root := c.LocalRoot; root != nil {
		add(root.Err != nil, "local-root", printable.Line(fmt.Sprint("The root servers are being asked in place of the local copy, since ", root.Err)))
	}
	add(c.Draining, "drain", "The resolver is draining: it answers, but says that it is not ready. `sotto ctl drain stop` ends this.")
	add(len(c.Resolver.Flooded) > 0, "flood", "Some zone's servers cannot keep up with new names, so those are held back. `sotto ctl top` names the zone and the clients.")
	if certificate := s.config.certificate; certificate != nil {
		warning := certificate.Validity().Warning(now)
		add(warning != nil, "certificate", printable.Line(fmt.Sprint("TLS needs attention: ", warning, ".")))
	}
	add(c.ReloadFailed, "reload", fmt.Sprint("The latest reload failed, so the old settings are in force: ", s.reloadError))
	add(len(s.needRestart) > 0, "restart", "These settings have changed, and take effect only after a restart: "+strings.Join(s.needRestart, ", "))
	return problems
}

// tooMany is how many failures or refusals, with no success among them, are no longer chance.
const tooMany = 3

// isFailing is not set off by one dead zone, however often that is asked, unless nothing else has been.
func isFailing(c admin.Counters) bool {
	return c.Server.Outage || c.Queries().Failed >= tooMany && !hasResolved(c)
}

func refusesAll(c admin.Counters) bool { return c.Server.Prohibited >= tooMany && !hasResolved(c) }

func hasResolved(c admin.Counters) bool {
	return slices.ContainsFunc(c.Server.Replies, func(r server.Replies) bool {
		return (r.Source == server.FromCache || r.Source == server.FromUpstream || r.Source == server.Relayed) && r.Rcode != "SERVFAIL"
	})
}

// suggestsWrongClock reports whether the root's signatures were lately found expired or not yet valid.
// A failure stops counting once the clock is set, since its time is then far from now.
func suggestsWrongClock(f server.Failure, now time.Time) bool {
	untimely := f.Reason.Code == dns.ExtendedErrorCodeSignatureExpired || f.Reason.Code == dns.ExtendedErrorCodeSignatureNotYetValid
	return untimely && f.Reason.Zone == dnswire.Root && now.Round(0).Sub(f.Time).Abs() < clockSuspicion
}
