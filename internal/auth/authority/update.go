package authority

import (
	"context"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/journal"
	"github.com/sottodns/sotto/internal/auth/update"
	"github.com/sottodns/sotto/internal/zone/record"
)

// update takes a dynamic update, and acknowledges it only once it is on disk (RFC 2136 §3.5).
func (c *call) update() *dnswire.Message {
	if _, refusal := c.zoneToUpdate(); refusal != nil || c.postpone() {
		return refusal
	}
	sections, err := record.Read(c.wire)
	if err != nil {
		return c.reply(dns.RcodeFormatError)
	}
	if !c.server.updates.take() {
		return c.busy()
	}
	defer c.server.updates.release()

	// A reload may have come in between, and an update to the zone that it replaced would be lost.
	c.server.reloading.RLock()
	defer c.server.reloading.RUnlock()
	c.state = c.server.state.Load()
	z, refusal := c.zoneToUpdate()
	if refusal != nil {
		return refusal
	}
	if !z.store.turn.wait(c.server.closing) {
		return c.explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeNotReady, "the server is stopping")
	}
	defer z.store.turn.release()
	switch rejection, err := z.apply(c.ctx, sections); {
	case err != nil:
		return c.explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "the zone could not be saved: see the server's log")
	case rejection != nil:
		c.logger().Info("rejected an update", zap.String("reason", rejection.Reason))
		return c.explain(rejection.Rcode, dns.ExtendedErrorCodeOther, rejection.Reason)
	}
	c.logger().Info("zone updated", zap.Uint32("serial", z.data.Load().Serial()))
	return c.reply(dns.RcodeSuccess)
}

// zoneToUpdate checks permission before prerequisites, which would tell a stranger what the zone holds.
func (c *call) zoneToUpdate() (z *servedZone, refusal *dnswire.Message) {
	z = c.state.zones[c.query.Question().Name]
	switch {
	case c.query.Type != dns.TypeSOA:
		return nil, c.reply(dns.RcodeFormatError)
	case z == nil:
		return nil, c.reply(dns.RcodeNotAuth)
	case z.isSecondary() || !z.Update.admits(c):
		c.logger().Info("refused an update from a client that is not in update.allow")
		return nil, c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
	}
	return z, nil
}

// apply has logged any error that it returns. The caller holds the turn.
func (z *servedZone) apply(ctx context.Context, m record.Sections) (*update.Rejection, error) {
	// Writing over an edit that awaits a reload would lose it, so the update builds on it.
	if z.store.file.edited() {
		l, err := z.store.load(z.Name, z.covert)
		if err != nil {
			z.log.Error("cannot read the edited zone file, so an update was not made", zap.Error(err))
			return nil, err
		}
		z.store.adopt(z.log, z.data.Load(), l, !z.Transfer.isZero())
		z.publish(l.data)
	}
	before := z.data.Load()
	after, rejection := update.Apply(before, z.covert, m)
	if rejection != nil || after == before {
		return rejection, nil
	}
	if err := z.store.save(ctx, before, after, journal.Update); err != nil {
		return nil, err
	}
	z.publish(after)
	return nil, nil
}
