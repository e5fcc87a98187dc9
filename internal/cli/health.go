package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/cli/health"
	"github.com/sottodns/sotto/internal/config"
)

func newHealthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "health [-c FILE] [--timeout DURATION]",
		Short: "Check that the resolver on this host is answering",
		Long: "Check that the resolver on this host is answering. It is found from the same file, flags and\n" +
			"variables as `sotto serve` reads. The result doesn't depend on any other server.\n" +
			"Given the file of `sotto auth`, it checks that server instead, and its backend if it has listen.admin.",
		Example: "  sotto health\n  sotto health --listen 127.0.0.1:5300",
		Args:    takesNone,
	}
	settings := bindServeSettings(cmd)
	timeout := bindDuration(cmd, "timeout", 2*time.Second, "wait `DURATION` for a reply")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkHealth(cmd.Context(), settings, *timeout); err != nil {
			return err
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), "ok")
		return err
	}
	return cmd
}

func checkHealth(ctx context.Context, settings *settingsFlags, timeout time.Duration) error {
	if path := settings.sources.File; path != "" && config.IsAuth(path) {
		auth, err := config.LoadAuth(path)
		if err != nil {
			return usage(err)
		}
		return health.CheckAuth(ctx, auth.Listen, timeout)
	}
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	return health.Check(ctx, cfg, timeout)
}
