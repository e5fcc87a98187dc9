package cli

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/serve/server"
)

func (c *ctl) log() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log CLIENT [--for DURATION]",
		Short: "Log one client's queries for a while",
		Long: "Log one client's queries for a while, in the resolver's own log, whatever log.queries and log.level say.\n" +
			"CLIENT is an address, a prefix, or a device's name or MAC address.",
		Example: "  sotto ctl log 192.0.2.7\n  sotto ctl log 2001:db8:7::/56 --for 1h\n  sotto ctl log stop",
		Args:    takes(1, 1, "say whose queries to log, such as 192.0.2.7"),
	}
	lifetime := bindDuration(cmd, "for", 10*time.Minute, "end after `DURATION`; 24h at most")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return c.changeLog(cmd, admin.StartLog, args, *lifetime)
	}
	cmd.AddCommand(&cobra.Command{
		Use: "stop [CLIENT]", Short: "End that now, for one client or for all", Args: takes(0, 1, ""),
		RunE: func(cmd *cobra.Command, args []string) error { return c.changeLog(cmd, admin.StopLog, args, 0) },
	})
	return cmd
}

func (c *ctl) changeLog(cmd *cobra.Command, command admin.Command[admin.LogRequest, admin.LoggedClients], args []string, lifetime time.Duration) error {
	var client clientFlag
	if len(args) > 0 {
		if err := client.Set(args[0]); err != nil {
			return usage(err)
		}
	}
	return call(c, cmd, command, admin.LogRequest{Client: string(client), For: lifetime}, showLoggedClients)
}

func showLoggedClients(w io.Writer, list admin.LoggedClients) {
	if len(list.Clients) == 0 {
		fmt.Fprintln(w, "no client is singled out for logging")
	}
	for _, l := range list.Clients {
		fmt.Fprintln(w, "logging", describeLoggedClient(l))
	}
}

func describeLoggedClient(l server.LoggedClient) string {
	return fmt.Sprintf("the queries of %s until %s", access.Spell(l.Client), formatTime(l.Until))
}
