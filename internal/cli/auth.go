package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/auth/authority"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/serve/metrics"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/clock"
)

func newAuthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "auth -c FILE",
		Short: "Serve zones, or stand in front of another name server",
		Long: "Run an authoritative server that answers sealed queries and keeps covert records.\n" +
			"SIGHUP reads the settings, keys and zones again; if one is bad, the old ones stay.",
		Example: "  sotto check -c auth.yaml\n  sotto auth -c auth.yaml",
		Args:    takesNone,
	}
	path := cmd.Flags().StringP("config", "c", "", "read settings from `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *path == "" {
			return usagef("name the settings with -c FILE")
		}
		return runAuth(cmd, *path)
	}
	return cmd
}

func runAuth(cmd *cobra.Command, path string) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	settings, err := config.LoadAuth(path)
	if err != nil {
		return usage(err)
	}
	level := zap.NewAtomicLevelAt(settings.Log.Level)
	log, queue := startServerLog(cmd.ErrOrStderr(), level, settings.Log.Format)
	defer queue.close()
	var panics atomic.Uint64
	log = background.CountPanics(log, &panics)
	cfg, err := AuthorityConfig(settings, func(err error) { log.Warn("cannot use the new certificate", zap.Error(err)) })
	if err != nil {
		return usage(err)
	}
	cfg.Now, cfg.Log = clock.Now, log
	server, err := authority.Start(cfg)
	if errors.As(err, new(*authority.LoadError)) {
		return usage(err)
	} else if err != nil {
		return err
	}
	defer server.Close()
	for _, a := range server.Addresses() {
		log.Info("listening", zap.Stringer("kind", a.Kind), zap.Stringer("address", a.Addr))
	}
	var reloadFailed atomic.Bool
	if settings.Listen.Admin.IsValid() {
		stop, err := serveAuthAdmin(settings.Listen.Admin, server, func() metrics.Process {
			p := metrics.Process{Version: version, Panics: panics.Load(), LogDropped: queue.dropped.Load(), ReloadFailed: reloadFailed.Load()}
			if cfg.Certificate != nil {
				p.CertificateExpires = cfg.Certificate.Validity().Until
			}
			return p
		}, log)
		if err != nil {
			return err
		}
		defer stop()
	}
	for {
		select {
		case <-cmd.Context().Done():
			log.Info("stopping", panicCount(&panics))
			return nil
		case <-hangUps:
			next, err := reloadAuth(server, path, log)
			reloadFailed.Store(err != nil)
			if err != nil {
				log.Error("cannot reload, so the old settings stay in force", zap.Error(err))
				continue
			}
			if next.Listen.Admin != settings.Listen.Admin || next.TLS.Certificate != settings.TLS.Certificate || next.TLS.Key != settings.TLS.Key || next.Log.Format != settings.Log.Format {
				log.Warn("a change to listen.admin, tls.certificate, tls.key or log.format takes a restart")
			}
			log.Info("reloaded", panicCount(&panics))
			level.SetLevel(next.Log.Level)
		}
	}
}

// panicCount is left out while it is zero, so that a search of a sound server's log for "panic" finds nothing.
func panicCount(panics *atomic.Uint64) zap.Field {
	if n := panics.Load(); n > 0 {
		return zap.Uint64("panics", n)
	}
	return zap.Skip()
}

func reloadAuth(server *authority.Server, path string, log *zap.Logger) (settings *config.Auth, err error) {
	panicked := background.Run(log, func() {
		var cfg authority.Config
		settings, cfg, err = loadAuth(path)
		if err == nil {
			err = server.Reload(cfg)
		}
	})
	return settings, cmp.Or(panicked, err)
}

func loadAuth(path string) (*config.Auth, authority.Config, error) {
	settings, err := config.LoadAuth(path)
	if err != nil {
		return nil, authority.Config{}, err
	}
	cfg, err := AuthorityConfig(settings, nil)
	return settings, cfg, err
}

// checkAuth is "sotto check" for an auth.yaml.
func checkAuth(cmd *cobra.Command, path string, show bool) error {
	for _, flag := range []string{"set", "listen", "allow", "admin"} {
		if cmd.Flags().Changed(flag) {
			return usagef("%s is for `sotto auth`, which takes no --%s; change the file", path, flag)
		}
	}
	settings, cfg, err := loadAuth(path)
	if err == nil {
		err = authority.Check(cfg)
	}
	if err != nil {
		return usage(err)
	}
	warnOfCertificateExpiry(cmd, cfg.Certificate)
	if show {
		return config.Print(cmd.OutOrStdout(), settings)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: ok\n", path)
	return err
}
