package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
)

func (c *ctl) anchors() *cobra.Command {
	return simpleCommand(c, "anchors", "List the trust anchors and their rollover states", admin.ListAnchors, showAnchors)
}

func showAnchors(w io.Writer, list admin.Anchors) {
	fmt.Fprintln(w, "ZONE\tKEY\tALGORITHM\tFROM\tSTATE")
	for _, a := range list.Anchors {
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\t%s", a.Zone, a.KeyTag, a.Algorithm, a.Source, a.State)
		if !a.Until.IsZero() {
			fmt.Fprint(w, " until ", formatTime(a.Until))
		}
		if !a.Tracked {
			fmt.Fprint(w, ", not tracked")
		}
		fmt.Fprintln(w)
	}
}

func (c *ctl) nta() *cobra.Command {
	return group("nta", "Turn validation off in a broken zone, with a negative trust anchor", c.addNegative(), c.removeNegative(),
		simpleCommand(c, "list", "List the zones that are not validated, and say which are mended", admin.ListNegative, showNegativeAnchors))
}

func (c *ctl) addNegative() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "add ZONE [--for DURATION] [--reason TEXT] [--fleet] [--yes]",
		Short:   "Stop validating a zone for a time",
		Example: "  sotto ctl nta add broken.example --for 24h\n  sotto ctl nta add bank.example --fleet --reason 'ticket 4711'",
		Args:    takes(1, 1, "name the zone whose signatures are broken"),
	}
	lifetime := bindDuration(cmd, "for", time.Hour, "validate again after `DURATION`; 7d at most")
	reason := cmd.Flags().String("reason", "", "keep `TEXT` with the anchor, for the list and the log")
	fleet := cmd.Flags().Bool("fleet", false, "add it on every instance that uses the shared cache")
	yes := cmd.Flags().Bool("yes", false, "don't ask before turning validation off for the root")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		zone, err := config.ParseZone(args[0])
		if err != nil {
			return usage(err)
		}
		if zone == dnswire.Root && !*yes && !confirm(cmd, "An anchor for the root turns validation off for every name.") {
			return errors.New("validation stays on; a script can confirm with --yes")
		}
		command := admin.AddNegative
		if *fleet {
			command = admin.AddNegativeFleet
		}
		return call(c, cmd, command, admin.Exemption{Zone: zone, For: *lifetime, Reason: *reason, Confirmed: zone == dnswire.Root}, showNegativeAnchors)
	}
	return cmd
}

// confirm takes the end of the input, or a signal, for a no.
func confirm(cmd *cobra.Command, warning string) bool {
	cmd.PrintErr(warning, " Go on? [y/N] ")
	typed := make(chan string, 1)
	go func() { // a signal cannot end a read, but the process ends soon after
		line, _ := bufio.NewReader(io.LimitReader(cmd.InOrStdin(), 80)).ReadString('\n')
		typed <- line
	}()
	var line string
	select {
	case line = <-typed:
	case <-cmd.Context().Done():
	}
	if !strings.HasSuffix(line, "\n") {
		cmd.PrintErrln()
	}
	answer := strings.ToLower(strings.TrimSpace(line))
	return answer == "y" || answer == "yes"
}

func (c *ctl) removeNegative() *cobra.Command {
	cmd := &cobra.Command{Use: "remove ZONE [--fleet]", Short: "Validate a zone again", Args: takes(1, 1, "name a zone from `sotto ctl nta list`")}
	fleet := cmd.Flags().Bool("fleet", false, "remove it from every instance that uses the shared cache")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		zone, err := config.ParseZone(args[0])
		if err != nil {
			return usage(err)
		}
		command := admin.RemoveNegative
		if *fleet {
			command = admin.RemoveNegativeFleet
		}
		return call(c, cmd, command, zone, showNegativeAnchors)
	}
	return cmd
}

func showNegativeAnchors(w io.Writer, list admin.NegativeAnchors) {
	if len(list.Anchors) == 0 {
		fmt.Fprintln(w, "no negative trust anchors")
	}
	for _, a := range list.Anchors {
		facts := []string{"from the settings"}
		if !a.Until.IsZero() {
			facts[0] = "until " + formatTime(a.Until)
		}
		if a.Fleet {
			facts = append(facts, "for the fleet")
		}
		if a.Reason != "" {
			facts = append(facts, fmt.Sprintf("reason: %q", a.Reason))
		}
		if a.Mended {
			facts = append(facts, "mended: it validates again")
		} else if a.Problem != "" {
			facts = append(facts, "still failing: "+a.Problem)
		}
		fmt.Fprintf(w, "%s\t%s\n", a.Zone, strings.Join(facts, "; "))
	}
	for _, warning := range list.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
}
