package cli

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/resolver"
)

func (c *ctl) forward() *cobra.Command {
	cmd := group("forward", "Send zones to chosen servers",
		c.forwardAdd(), c.forwardReplace(), c.forwardRemove(),
		simpleCommand(c, "list", "List the forwarded zones", admin.ListForwards, showForwards))
	cmd.Long = "Send zones to chosen servers. A change acts at once, and lasts through reloads until the resolver\n" +
		"stops. Where a zone has several entries the newest is in force, and the settings' is the oldest."
	return cmd
}

func bindForwardFlags(cmd *cobra.Command) *admin.ForwardChange {
	change := new(admin.ForwardChange)
	cmd.Flags().StringVar(&change.Tag, "tag", "", "mark the entries with `TAG`, such as a VPN's interface")
	cmd.Flags().BoolVar(&change.Insecure, "insecure", false, "don't validate the zones, as a private zone usually needs")
	cmd.Flags().BoolVar(&change.Stub, "stub", false, "the servers are the zones' authorities, not resolvers")
	return change
}

func (c *ctl) forwardAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add ZONE SERVER... [--tag TAG] [--insecure] [--stub]",
		Short: "Forward a zone",
		Long: "Forward a zone, until sotto stops. Of several entries for a zone the newest is in force,\n" +
			"and removing it brings back the one before, down to that of the settings.",
		Example: "  sotto ctl forward add office.lan 10.0.0.53 --insecure\n  sotto ctl forward add . tls://192.0.2.53#dns.example",
		Args:    takes(2, math.MaxInt, "name a zone, and then its servers"),
	}
	change := bindForwardFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return c.changeForwards(cmd, admin.AddForwards, *change, args[:1], args[1:])
	}
	return cmd
}

func (c *ctl) forwardReplace() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "replace --tag TAG [--to SERVER]... [--insecure] [--stub] [ZONE]...",
		Short:   "Replace all the zones that have a tag, in one step",
		Long:    "Replace all the zones that have a tag, in one step. With no zones it only removes the old ones.",
		Example: "  sotto ctl forward replace --tag tun0 --insecure --to 10.8.0.1 --to 10.8.0.2 corp.example 8.10.in-addr.arpa",
	}
	change := bindForwardFlags(cmd)
	servers := cmd.Flags().StringSlice("to", nil, "forward to `SERVER`; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, zones []string) error {
		change.Replace = true
		if change.Tag == "" || len(zones) > 0 && len(*servers) == 0 {
			return usagef("replace needs --tag, and --to if there are zones")
		}
		return c.changeForwards(cmd, admin.AddForwards, *change, zones, *servers)
	}
	return cmd
}

func (c *ctl) forwardRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove [ZONE]... [--tag TAG]",
		Short:   "Stop forwarding some zones, or all that have a tag",
		Long:    "Stop forwarding some zones, or all that have a tag. A tag that no zone has is not an error.",
		Example: "  sotto ctl forward remove office.lan\n  sotto ctl forward remove --tag tun0",
	}
	tag := cmd.Flags().String("tag", "", "remove only entries marked with `TAG`")
	cmd.RunE = func(cmd *cobra.Command, zones []string) error {
		if len(zones) == 0 && *tag == "" {
			return usagef("name a zone, or give --tag")
		}
		return c.changeForwards(cmd, admin.RemoveForwards, admin.ForwardChange{Tag: *tag}, zones, nil)
	}
	return cmd
}

func (c *ctl) changeForwards(cmd *cobra.Command, command admin.Command[admin.ForwardChange, admin.Forwards], change admin.ForwardChange, zones, servers []string) (err error) {
	change.Zones, err = parseEach(zones, config.ParseZone)
	if err != nil {
		return err
	}
	change.To, err = parseEach(servers, resolver.ParseForwarder)
	if err != nil {
		return err
	}
	return call(c, cmd, command, change, showForwards)
}

func showForwards(w io.Writer, list admin.Forwards) {
	if len(list.Forwards) == 0 {
		fmt.Fprintln(w, "no zone is forwarded")
		return
	}
	fmt.Fprintln(w, "ZONE\tFROM\tVALIDATED\tTO")
	for _, f := range list.Forwards {
		to, validated := joined(f.To), "no"
		if f.Validate {
			validated = "yes"
		}
		if !f.Recursive {
			to += " (stub)"
		}
		if !f.Active {
			to += " (overridden)"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", f.Zone, cmp.Or(f.Tag, f.Source), validated, to)
	}
	for _, warning := range list.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
}
