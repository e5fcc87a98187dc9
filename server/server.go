// Package server runs sotto's daemon inside another program, with that program's hooks.
//
// [Main] makes a program the sotto command. [Start] runs only the daemon, and leaves the process's
// flags, signals and memory limit alone. Its [Server.Answer] takes queries that came by the program's own means.
package server

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/cli"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/sys/slogcore"
)

// Main runs the sotto command that the process's arguments name, and returns its exit status.
// The hooks apply to `serve`, in the order given.
func Main(hooks ...Hook) int {
	checked, err := checkHooks(hooks)
	if err != nil {
		fmt.Fprintln(os.Stderr, "sotto:", err)
		return 2 // as for wrong settings
	}
	return cli.Main(checked...)
}

// Config says how to run a daemon. The zero value has the built-in settings, and so listens on port 53 of this host.
type Config struct {
	File string   // the settings, as for `sotto serve -c`; no other file and no variable is looked for
	Set  []string // changes to those, each KEY=VALUE as for --set; "listen.dns=[]" opens no port for DNS

	Hooks  []Hook       // in the order in which they run
	Logger *slog.Logger // takes the place of log.level and log.format; nil: none
}

// A Server is a running daemon. Its methods are safe for concurrent use.
type Server struct {
	daemon    *daemon.Daemon
	sources   config.Sources
	log       *zap.Logger
	closeOnce sync.Once

	running, serving context.Context // Close ends running at once, and serving after a listener's time to drain
	stop, abort      context.CancelFunc
	mu               sync.Mutex // orders the start of a goroutine and stop
	goroutines       sync.WaitGroup
}

// Start reads the settings, binds their addresses, and serves until [Server.Close]. There is a control
// socket for `sotto ctl` only if the settings name one.
func Start(cfg Config) (*Server, error) {
	hooks, err := checkHooks(cfg.Hooks)
	if err != nil {
		return nil, err
	}
	s := &Server{
		sources: config.Sources{File: cfg.File, Set: slices.Clone(cfg.Set), MayNotListen: true},
		log:     slogcore.Tee(nil, cfg.Logger).WithOptions(zap.WrapCore(daemon.SampleLog)),
	}
	files := s.sources.Watch()
	settings, err := config.Load(s.sources)
	if err != nil {
		return nil, err
	}
	s.daemon, err = daemon.New(settings, daemon.Options{Log: s.log, Hooks: hooks, Version: cli.Version(), Reload: s.Reload, Drain: s.goroutines.Wait})
	if err != nil {
		return nil, err
	}
	s.daemon.LogWarnings()
	if err := s.daemon.Start(); err != nil {
		s.daemon.Close()
		return nil, err
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.serving, s.abort = context.WithCancel(context.Background())
	s.goroutines.Go(func() { s.follow(files) })
	return s, nil
}

// follow carries out the setting auto-reload.
func (s *Server) follow(files *config.Watch) {
	for ticks := time.Tick(config.PollEvery); ; {
		select {
		case <-s.running.Done():
			return
		case <-ticks:
			if s.daemon.WantsAutoReload() && files.Changed() {
				_ = s.Reload() // it is in the log
			}
		}
	}
}

// Reload reads the settings again, and drops the replies that hooks have allowed to be reused.
// After an error, the old settings stay in force.
func (s *Server) Reload() error {
	if _, err := s.daemon.ReloadFrom(func() (*config.Config, error) { return config.Load(s.sources) }); err != nil {
		s.log.Error("cannot reload, so the old settings stay in force", zap.Error(err))
		return err
	}
	s.daemon.LogWarnings()
	s.log.Info("reloaded")
	return nil
}

// Addrs returns the addresses of one setting under `listen`, such as "dns" or "admin", with the
// ports that the system has chosen in place of zero.
func (s *Server) Addrs(setting string) (addrs []netip.AddrPort) {
	for _, e := range s.daemon.Endpoints() {
		if addr, err := netip.ParseAddrPort(e.Address); err == nil && e.Kind == setting {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Close stops the daemon as SIGTERM does: the queries under way get a few seconds, and its state is saved.
// It waits for every hook to return, so a hook can call it only on another goroutine.
func (s *Server) Close() {
	s.closeOnce.Do(func() {
		s.daemon.Withdraw()
		s.mu.Lock()
		s.stop()
		s.mu.Unlock()
		defer time.AfterFunc(listener.DrainTimeout, s.abort).Stop()
		s.daemon.Close()
	})
}
