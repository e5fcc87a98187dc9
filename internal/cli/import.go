package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/cli/importer"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

func newImportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "import FILE",
		Short: "Print settings made from those of Pi-hole, AdGuard Home, dnsmasq or Unbound",
		Long: `Print a sotto.yaml made from Pi-hole 6's Teleporter archive, AdGuardHome.yaml, a
dnsmasq file, or unbound.conf with its includes. The kind is told by the content,
and - is standard input.

Whatever could not be carried, or has changed its meaning, is listed with the
reason in comments at the end of the settings. Standard error has that list too,
without what nearly every set-up has.`,
		Example: "  sotto import pi-hole_teleporter.zip > sotto.yaml\n  sotto import /etc/unbound/unbound.conf > sotto.yaml\n  cat /etc/dnsmasq.conf /etc/dnsmasq.d/*.conf | sotto import - > sotto.yaml",
		Args:    takes(1, 1, "name Pi-hole 6's Teleporter archive, AdGuardHome.yaml, unbound.conf or a dnsmasq file, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, raw, err := readImport(cmd, args[0])
			if err != nil {
				return err
			}
			result, err := importer.ImportFile(cmd.Context(), args[0], raw)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if _, err := cmd.OutOrStdout().Write(result.YAML); err != nil {
				return err
			}
			for _, note := range result.Notes {
				cmd.PrintErrln("sotto:", note)
			}
			if n := len(result.Routine); n > 0 {
				cmd.PrintErrf("sotto: the settings end with this list, and %d more that nearly every set-up has\n", n)
			}
			return nil
		},
	}
}

// readImport returns the content of a file, and what to call it.
func readImport(cmd *cobra.Command, path string) (name string, raw []byte, err error) {
	if path != "-" {
		raw, err = textfile.ReadBytes(path, importer.MaxSize)
		return path, raw, err
	}
	name = "standard input"
	raw, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), importer.MaxSize+1))
	switch {
	case err != nil:
		err = fmt.Errorf("%s: %w", name, err)
	case len(raw) == 0:
		err = fmt.Errorf("%s is empty; in a container, run with -i", name)
	case len(raw) > importer.MaxSize:
		err = fmt.Errorf("%s is larger than the limit of %d MiB; check that this is the right file", name, importer.MaxSize>>20)
	}
	return name, raw, err
}
