package cli

import (
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/cli/demo"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo [--keep]",
		Short: "Watch sotto work, with no network and no privileges",
		Long: "Start a small signed hierarchy and a resolver on 127.0.0.1, ask a few questions, and show\n" +
			"what an eavesdropper captured. The exit status is 1 if a scene does not go as it should.",
		Args: takesNone,
	}
	keep := cmd.Flags().Bool("keep", false, "go on serving afterwards, and print commands to try")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return demo.Run(cmd.Context(), cmd.OutOrStdout(), demo.Options{Keep: *keep, Colour: wantsColour()})
	}
	return cmd
}

// wantsColour reports whether standard output is a terminal whose user has not opted out.
func wantsColour() bool {
	info, err := os.Stdout.Stat()
	return err == nil && info.Mode()&fs.ModeCharDevice != 0 && os.Getenv("NO_COLOR") == "" && showsColour(os.Stdout)
}
