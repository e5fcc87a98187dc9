package daemon

import (
	"context"
	"net/http"

	"github.com/sottodns/sotto/internal/daemon/admin"
)

// commands gives each command of the control socket to the part that carries it out.
func (d *Daemon) commands() http.Handler {
	c := d.controller
	caches := cacheCommands{c, d.queryPath, d.opts.Now}
	anchors := d.anchors
	forwards := forwardCommands{c, d.opts.Log}
	credentials := credentialCommands{c, d.opts.Log}
	logs := logCommands{chores{queryPath: d.queryPath, opts: d.opts}, &d.readiness.frozen}
	chores := d.Chores()

	mux := http.NewServeMux()
	admin.TraceName.Handle(mux, d.tracer.trace)
	admin.Reload.Handle(mux, d.reloader.reloadOnRequest)
	admin.Upgrade.Handle(mux, d.upgradeOnRequest)
	admin.GetStatus.Handle(mux, func(context.Context, admin.None) (admin.Status, error) { return d.monitor.status(), nil })
	admin.Flush.Handle(mux, locked(c, caches.flush))
	admin.FlushFleet.Handle(mux, caches.flushFleet)
	admin.ShowCache.Handle(mux, locked(c, caches.show))
	admin.ListUpstreams.Handle(mux, lockFree(c, func(*loadedConfig) admin.Upstreams { return d.monitor.upstreams() }))
	admin.ListAnchors.Handle(mux, lockFree(c, listAnchors))
	admin.ListNegative.Handle(mux, lockFree(c, anchors.listNegative))
	admin.AddNegative.Handle(mux, locked(c, anchors.addNegative))
	admin.RemoveNegative.Handle(mux, locked(c, anchors.removeNegative))
	admin.AddNegativeFleet.Handle(mux, anchors.addForFleet)
	admin.RemoveNegativeFleet.Handle(mux, anchors.removeForFleet)
	admin.ListForwards.Handle(mux, lockFree(c, listForwards))
	admin.AddForwards.Handle(mux, locked(c, forwards.add))
	admin.RemoveForwards.Handle(mux, locked(c, forwards.remove))
	admin.ListRules.Handle(mux, chores.Rules)
	admin.AddRule.Handle(mux, chores.AddRule)
	admin.RemoveRule.Handle(mux, chores.RemoveRule)
	admin.Why.Handle(mux, chores.Why)
	admin.SearchHistory.Handle(mux, chores.History)
	admin.EraseHistory.Handle(mux, chores.EraseHistory)
	admin.SetPassword.Handle(mux, locked(c, credentials.setPassword))
	admin.SetToken.Handle(mux, locked(c, credentials.setToken))
	admin.StartPortal.Handle(mux, locked(c, d.portal.start))
	admin.StopPortal.Handle(mux, locked(c, d.portal.stop))
	admin.ShowTop.Handle(mux, func(_ context.Context, limit int) (admin.Top, error) { return d.monitor.top(limit), nil })
	admin.StartLog.Handle(mux, logs.start)
	admin.StopLog.Handle(mux, logs.stop)
	admin.StartDrain.Handle(mux, func(context.Context, admin.None) (admin.Drain, error) { return d.readiness.drain(true) })
	admin.StopDrain.Handle(mux, func(context.Context, admin.None) (admin.Drain, error) { return d.readiness.drain(false) })
	return mux
}

// locked has a command run under controller.mu, and only while the daemon runs.
func locked[In, Out any](c *controller, do func(In) (Out, error)) func(context.Context, In) (Out, error) {
	return func(_ context.Context, in In) (none Out, _ error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if err := c.state().checkChangeable(); err != nil {
			return none, err
		}
		return do(in)
	}
}

// lockFree has a command that takes nothing run only while the daemon runs. It does not wait for a reload.
func lockFree[Out any](c *controller, do func(*loadedConfig) Out) func(context.Context, admin.None) (Out, error) {
	return func(context.Context, admin.None) (none Out, _ error) {
		s := c.state()
		if s.listener == nil {
			return none, errNotRunning
		}
		return do(s.config), nil
	}
}
