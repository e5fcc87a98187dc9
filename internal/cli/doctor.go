package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/cli/doctor"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE] [--zone ZONE]",
		Short: "Find what is wrong with this host, or with a zone's keys",
		Long: "Check what `sotto serve` needs with the same file, flags and variables: its ports, the way to\n" +
			"the root or the forwarders, the clock and the trust anchors. With --zone, show instead which key\n" +
			"a resolver finds for each of the zone's servers, try a query sealed to it, and say when it is\n" +
			"safe to publish, roll or withdraw a key.\n" +
			"Each problem comes with its remedy, and makes the exit status 1.",
		Example: "  sotto doctor\n  sotto doctor --zone example.com",
		Args:    takesNone,
	}
	settings := bindServeSettings(cmd)
	var zone dnswire.Name
	cmd.Flags().Func("zone", "examine the servers of `ZONE`", func(text string) (err error) {
		zone, err = config.ParseZone(text)
		return err
	})
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := settings.load()
		if err != nil {
			return err
		}
		d, err := doctor.New(cfg, daemon.Options{})
		if err != nil {
			return usage(err)
		}
		defer d.Close()
		var report doctor.Report
		if zone == "" {
			report = d.Host(cmd.Context())
		} else {
			report = d.Zone(cmd.Context(), zone)
		}
		if cmd.Context().Err() != nil {
			return errors.New("interrupted")
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), report)
		return errors.Join(err, report.Err())
	}
	return cmd
}
