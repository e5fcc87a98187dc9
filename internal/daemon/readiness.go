package daemon

import (
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/server"
)

// readiness is whether the daemon asks to be sent queries. It answers those that come either way.
type readiness struct {
	server   *server.Server
	wayOut   *wayOut
	log      *zap.Logger
	serving  atomic.Bool // from Start until the daemon is told to stop
	draining atomic.Bool
	frozen   atomic.Bool // a new process has been told whether to drain
}

func (r *readiness) ready() bool {
	return r.serving.Load() && !r.draining.Load() && !r.awaitsZones() && !r.wayOut.dead.Load()
}

func (r *readiness) awaitsZones() bool { return !r.server.Settings().Ready() }

func (r *readiness) setDraining(on bool) admin.Drain {
	if r.draining.Swap(on) != on {
		r.log.Info("drain", zap.Bool("draining", on))
	}
	return admin.Drain{Draining: on}
}

// drain carries out `sotto ctl drain`, and its stop.
func (r *readiness) drain(on bool) (admin.Drain, error) {
	switch {
	case r.frozen.Load():
		return admin.Drain{}, errUpgrading
	case !on && !r.serving.Load():
		return admin.Drain{}, errors.New("the resolver has been told to stop, and cannot be made ready again")
	}
	return r.setDraining(on), nil
}

// withdraw fails readiness for good, and returns after delay.
func (r *readiness) withdraw(delay time.Duration) {
	r.serving.Store(false)
	if delay > 0 {
		r.setDraining(true)
		time.Sleep(delay)
	}
}
