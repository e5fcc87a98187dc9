package authority

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

const notifyAttempts = 5

// notify takes a NOTIFY from one of a zone's primaries, known by its address or its key (RFC 1996 §3.10).
func (c *call) notify() *dnswire.Message {
	z := c.state.zones[c.query.Question().Name]
	isSender := func(p xfr.Peer) bool { return p.Sent(c.client, c.tsig.KeyName()) }
	switch {
	case c.query.Type != dns.TypeSOA:
		return c.reply(dns.RcodeFormatError)
	case z == nil:
		return c.reply(dns.RcodeNotAuth)
	case !slices.ContainsFunc(z.Primaries, isSender):
		c.logger().Info("refused a NOTIFY from a server that is not among the zone's primaries")
		return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
	}
	if c.covertOK {
		z.covertChanged.Store(true)
	}
	z.notified.Fire()
	m := c.reply(dns.RcodeSuccess)
	m.Flags |= dnswire.AA
	return m
}

// A notifier tells one secondary of changes. Those that come while it is busy share one NOTIFY.
type notifier struct {
	peer       xfr.Peer
	due        xfr.Trigger
	sameSerial atomic.Bool
}

func (z *servedZone) notifySecondaries(sameSerial bool) {
	for _, a := range z.notifiers {
		if sameSerial && z.notifiesOfCovert(a.peer) {
			a.sameSerial.Store(true)
		}
		a.due.Fire()
	}
}

// covertChangeIsHidden reports whether covert records have changed under one serial, as they do in a
// signed zone.
func covertChangeIsHidden(before, after *zone.Zone) bool {
	return before.Serial() == after.Serial() && !before.SameCovert(after)
}

func (a *notifier) run(ctx context.Context, z *servedZone, now func() time.Time) {
	for failures := 0; ; {
		var retry <-chan time.Time
		if failures > 0 {
			retry = time.After(time.Second << (failures - 1))
		}
		select {
		case <-a.due:
			failures = 0
		case <-retry:
		case <-ctx.Done():
			return
		}
		sameSerial := a.sameSerial.Swap(false)
		err := a.peer.Notify(ctx, z.data.Load(), sameSerial, now)
		if err == nil {
			failures = 0
			continue
		}
		a.sameSerial.CompareAndSwap(false, sameSerial)
		failures = (failures + 1) % notifyAttempts
		if failures == 0 && ctx.Err() == nil {
			z.log.Warn("a secondary does not take NOTIFY", zap.Stringer("secondary", a.peer.Endpoint.Addr), zap.Error(err))
		}
	}
}
