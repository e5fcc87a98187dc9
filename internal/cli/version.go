package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

// A release sets version with -ldflags "-X github.com/sottodns/sotto/internal/cli.version=X.Y.Z".
var version = "0.2.0"

// Version returns sotto's version.
func Version() string { return version }

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  takesNone,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "sotto", version)
			return err
		},
	}
}
