package cli

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
)

func newKeygenNSKCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "nsk [--scheme NAME] [--ns PATTERN] [--priority N] [--ttl TTL] -o FILE OWNER",
		Short: "Make a key with which a server takes sealed queries",
		Long: "Write a private key for dnsenc.key-files, and print its NSK record, ready for any zone file.\n" +
			"OWNER is the zone whose delegation will hold the record, or the server's reverse name or address.",
		Example: "  sotto keygen nsk -o ns1.nsk shop.example. >> example.zone\n  sotto keygen nsk -o ns1.nsk 192.0.2.1 >> reverse.zone",
		Args:    takes(1, 1, "name the record's owner: the zone, or the server's address"),
	}
	schemeName := cmd.Flags().String("scheme", dnsenc.X25519.String(), "`NAME` is x25519, mlkem768-x25519, rsaes-2048-oaep or rsaes-4096-oaep")
	pattern := cmd.Flags().String("ns", "", "the servers that hold the key, as a `PATTERN` such as 'ns*.example.' (default all)")
	priority := cmd.Flags().Uint8("priority", 10, "clients use the key with the largest `N`, from 0 to 255")
	ttlText := cmd.Flags().String("ttl", "1h", "the record's `TTL`, such as 300 or 5m: how long a roll or a withdrawal must wait")
	path := cmd.Flags().StringP("output", "o", "", "write the private key to `FILE`, which must not exist")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *path == "" {
			return usagef("name a file for the private key with -o FILE")
		}
		owner, err := nskOwner(args[0])
		if err != nil {
			return usage(err)
		}
		ttl, err := zone.ParseTTL(*ttlText)
		if err != nil {
			return usagef("--ttl: %w", err)
		}
		if ttl == 0 {
			return usagef("--ttl: no resolver could hold the key; give at least 1")
		}
		servers, err := dnswire.ParseName(cmp.Or(*pattern, "."))
		if err != nil {
			return usagef("--ns: %w", err)
		}
		scheme, err := dnsenc.ParseScheme(*schemeName)
		if err != nil {
			return usage(err)
		}
		key, err := dnsenc.GenerateKey(scheme, *priority, servers)
		if err != nil {
			return usage(err)
		}
		if err := key.WriteFile(*path); err != nil {
			return err
		}
		record := zone.Format(dnswire.RRset{Name: owner, Type: dnswire.TypeNSK, TTL: ttl, Data: [][]byte{key.NSK().RDATA()}})
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "; %s %d IN NSK %s\n%s", owner, ttl, key.NSK(), record)
		return err
	}
	return cmd
}

// nskOwner reads a name, or an address that stands for its reverse name.
func nskOwner(text string) (dnswire.Name, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return dnswire.Name(layout.ReverseName(addr)), nil
	}
	return config.ParseZone(text)
}
