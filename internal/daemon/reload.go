package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/trustanchors"
)

// A reloader replaces the configuration in force, and runs the jobs that keep that one fresh.
type reloader struct {
	opts        Options
	controller  *controller
	loader      loader
	queryPath   *queryPath
	listeners   *listeners
	refreshJobs *backgroundJobs // nil until Start; guarded by controller.mu
}

// reloadOnRequest carries out `sotto ctl reload`.
func (r *reloader) reloadOnRequest(context.Context, admin.None) (admin.Reloaded, error) {
	if r.opts.Reload == nil {
		return admin.Reloaded{}, errors.New("this resolver has no settings to read again")
	}
	if err := r.opts.Reload(); err != nil {
		return admin.Reloaded{}, errors.Join(err, errors.New("the old settings stay in force"))
	}
	return admin.Reloaded{NeedRestart: r.controller.state().needRestart}, nil
}

func (r *reloader) reloadFrom(read func() (*config.Config, error)) (cfg *config.Config, err error) {
	r.controller.mu.Lock()
	defer r.controller.mu.Unlock()
	if err := r.controller.state().checkChangeable(); err != nil {
		return nil, err
	}
	panicked := background.Run(r.opts.Log, func() {
		cfg, err = read()
		if err == nil {
			err = r.reload(cfg)
		}
	})
	err = cmp.Or(panicked, err)
	r.controller.publish(func(s *state) { s.reloadError = err })
	return cfg, err
}

// reload leaves the old configuration in force after an error. The caller holds controller.mu.
func (r *reloader) reload(cfg *config.Config) error {
	r.refreshJobs.stop() // so that the new configuration takes over all that the old one has learnt
	defer r.startRefreshJobs()
	old := r.controller.state().config
	next, err := r.loader.load(cfg, old)
	if err != nil {
		return err
	}
	certificate := next.certificate
	if certificate != nil {
		next.certificate = cmp.Or(old.certificate, certificate) // the one that the listeners hold
	}
	if err := r.applyWithListeners(next); err != nil {
		return err
	}
	if next.rulesFile != old.rulesFile && len(next.rules) > 0 {
		_ = next.saveRules() // it is in the log
	}
	if old.certificate != nil && certificate != nil {
		next.certificate.Adopt(certificate)
	}
	if keys := r.controller.state().needRestart; len(keys) > 0 {
		r.opts.Log.Warn("some changes take effect only after a restart", zap.Strings("settings", keys))
	}
	return nil
}

// applyWithListeners serves a new address only once the settings that go with it are in force.
func (r *reloader) applyWithListeners(next *loadedConfig) error {
	change, err := r.listeners.prepare(next)
	if err != nil {
		return err
	}
	before := r.controller.state()
	r.controller.publish(change.publishIn)
	if err := r.controller.apply(next); err != nil {
		r.controller.publish(func(s *state) { s.addresses, s.endpoints = before.addresses, before.endpoints })
		r.listeners.abandon(change)
		return err
	}
	r.listeners.commit(change)
	logEndpoints(r.opts.Log, before.endpoints, r.controller.state().endpoints)
	return nil
}

// startRefreshJobs starts the downloads, transfers and anchor rollovers of the configuration in force,
// and the watch on its certificate.
// The caller holds controller.mu.
func (r *reloader) startRefreshJobs() {
	c := r.controller.state().config
	jobs := []job{c.policy.Run, c.policyZones.Run}
	if c.settings.DNSSEC.Validate {
		hooks := trustanchors.Hooks{
			Fetch: r.fetchDNSKEYs, Signs: c.resolver.Validator.Signs,
			Changed: func(zone dnswire.Name) { r.queryPath.flush(cache.Scope{Name: zone, Tree: true}) },
		}
		jobs = append(jobs, func(ctx context.Context) { c.resolver.Anchors.Track(ctx, hooks) })
	}
	if c.localRoot != nil {
		jobs = append(jobs, c.localRoot.Run)
	}
	if c.certificate != nil {
		jobs = append(jobs, func(ctx context.Context) { c.certificate.Watch(ctx, r.opts.Now, r.opts.Log) })
	}
	r.refreshJobs = startJobs(r.opts.Log, jobs...)
}

func (r *reloader) fetchDNSKEYs(ctx context.Context, zone dnswire.Name) (dnswire.RRset, error) {
	a, err := r.queryPath.resolver.Refresh(ctx, dnswire.Question{Name: zone, Type: dns.TypeDNSKEY})
	if err != nil {
		return dnswire.RRset{}, err
	}
	if a.Kind != dnswire.Data {
		return dnswire.RRset{}, fmt.Errorf("%s has no DNSKEY records", zone)
	}
	return a.Records[0], nil
}
