package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/handover"
	"github.com/sottodns/sotto/internal/sys/memory"
)

func newServeCommand(hooks []server.Hook) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [-c FILE] [--listen ADDR]... [--allow PREFIX]... [--admin ADDR] [--set KEY=VALUE]...",
		Short: "Run the resolver",
		Long: "Run the resolver. With no settings it serves this host on port 53, from the built-in root\n" +
			"hints and trust anchors. SIGHUP reloads the settings, SIGUSR2 has a new binary take over,\n" +
			"and SIGTERM and SIGINT stop it.",
		Example: "  sotto serve --listen 127.0.0.1:5300\n  sotto serve -c sotto.yaml",
		Args:    takesNone,
	}
	settings := bindServeSettings(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return serve(cmd, settings, hooks) }
	return cmd
}

func serve(cmd *cobra.Command, settings *settingsFlags, hooks []server.Hook) (err error) {
	hangUps, upgrades := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	notifyOfUpgrades(upgrades)
	defer signal.Stop(upgrades)
	predecessor := handover.FindPredecessor()
	if predecessor != nil {
		defer func() {
			predecessor.Report(version, cmp.Or(err, errors.New("the new process has crashed; the resolver's log says how")))
		}()
	}
	pool := new(sockets.Pool)
	if err := pool.Activate(); err != nil {
		return usage(err)
	}

	file := settings.sources.Watch()
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	s := &service{settings: settings, level: zap.NewAtomicLevelAt(cfg.Log.Level)}
	s.running, s.program, s.handedOver = cmd.Context(), handover.ThisProgram(), make(chan (<-chan struct{}), 1)
	log, queue := startServerLog(cmd.ErrOrStderr(), s.level, cfg.Log.Format)
	defer queue.close()
	s.log = log
	memory.Limit()
	memory.Pace()
	s.daemon, err = daemon.New(cfg, daemon.Options{
		Log: log, LogDropped: queue.dropped.Load, Version: version, ControlSocket: admin.DefaultSocket(),
		Reload: s.reload, Upgrade: s.upgrade, Sockets: pool, Hooks: hooks,
	})
	if err != nil {
		return usage(err)
	}
	defer s.daemon.Close()
	s.daemon.LogWarnings()
	if err := s.start(predecessor); err != nil {
		return err
	}
	s.run(file, hangUps, upgrades)
	return nil
}

// A service is a daemon as a process runs it.
type service struct {
	settings  *settingsFlags
	level     zap.AtomicLevel
	log       *zap.Logger
	daemon    *daemon.Daemon
	reloading sync.Mutex // both a signal and the control socket can ask

	running    context.Context // until the process is told to stop
	program    handover.Program
	upgrading  sync.Mutex
	handedOver chan (<-chan struct{}) // gives the result of [daemon.Daemon.HandOver], once

	announced atomic.Bool
}

// start takes the place of a predecessor, unless that is nil. Systemd heeds a successor only once
// the predecessor has named it, so that waits for the first poll to announce itself.
func (s *service) start(predecessor *handover.Predecessor) error {
	if predecessor != nil {
		return s.daemon.TakeOver(s.running, predecessor)
	}
	waiting := s.daemon.AwaitsZones()
	if err := s.daemon.Start(); err != nil {
		return err
	}
	if waiting {
		s.notify("STATUS=started without a copy of a policy zone; ready once it is transferred")
	}
	s.announce()
	return nil
}

// run returns when it is time to close the daemon.
func (s *service) run(file *config.Watch, hangUps, upgrades <-chan os.Signal) {
	poll := time.NewTicker(config.PollEvery)
	defer poll.Stop()
	for {
		select {
		case <-s.running.Done():
			s.log.Info("stopping")
			s.notify(systemd.SdNotifyStopping)
			s.daemon.Withdraw()
			return
		case done := <-s.handedOver:
			select {
			case <-done:
			case <-s.running.Done():
			}
			return
		case <-upgrades:
			_, _ = s.upgrade(s.running) // upgrade logs a failure
		case <-poll.C:
			s.announce()
			if s.daemon.WantsAutoReload() && file.Changed() {
				_ = s.reload() // reload logs a failure
			}
		case <-hangUps:
			_ = s.reload() // reload logs a failure
		}
	}
}

// extendStart asks systemd to wait for another 90 seconds from now.
const extendStart = "EXTEND_TIMEOUT_USEC=90000000"

// announce tells systemd, once, that the daemon has become ready. Until then it asks for more time,
// or a long first transfer would be killed and begun again without end.
func (s *service) announce() {
	switch {
	case s.announced.Load():
	case !s.daemon.AwaitsZones(): // a successor may begin drained, and has started all the same
		s.announced.Store(true)
		s.notify(systemd.SdNotifyReady)
	default:
		s.notify(extendStart)
	}
}

func (s *service) reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.announced.Load() {
		s.notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
		defer s.notify(systemd.SdNotifyReady)
	}
	cfg, err := s.daemon.ReloadFrom(s.settings.load)
	if err != nil {
		s.log.Error("cannot reload, so the old settings stay in force", zap.Error(err))
		return err
	}
	s.level.SetLevel(cfg.Log.Level)
	s.daemon.LogWarnings()
	s.log.Info("reloaded")
	return nil
}

// notify tells systemd, if that is what started the process, of a change of state.
func (s *service) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		s.log.Warn("cannot notify systemd", zap.Error(err))
	}
}
