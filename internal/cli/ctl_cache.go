package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
)

func (c *ctl) flush() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "flush (NAME [--tree] | --all) [--fleet]",
		Short:   "Drop a name, a tree of names or everything from the cache",
		Long:    "Drop a name, a tree of names or everything from the cache, with any NSEC records that could deny them.",
		Example: "  sotto ctl flush www.example.com\n  sotto ctl flush --tree example.com\n  sotto ctl flush --all --fleet",
		Args:    takes(0, 1, ""),
	}
	tree := cmd.Flags().Bool("tree", false, "drop the names below NAME too")
	all := cmd.Flags().Bool("all", false, "drop everything")
	fleet := cmd.Flags().Bool("fleet", false, "flush the shared cache too, and every instance that uses it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *all == (len(args) == 1) {
			return usagef("give either a name or --all")
		}
		scope := cache.Scope{Name: dnswire.Root, Tree: *all || *tree}
		if !*all {
			q, err := questionArgs(args)
			if err != nil {
				return err
			}
			scope.Name = q.Name
			if q.Name.First() == "*" && !*tree {
				cmd.PrintErrf("sotto: warning: * stands only for itself here; --tree %s drops all the names below\n", q.Name.Parent())
			}
		}
		command := admin.Flush
		if *fleet {
			command = admin.FlushFleet
		}
		return call(c, cmd, command, scope, func(w io.Writer, f admin.Flushed) { fmt.Fprintln(w, "entries dropped:", f.Entries) })
	}
	return cmd
}

func (c *ctl) cache() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cache NAME [TYPE] [--tree] [--limit N]",
		Short:   "Show what the cache holds for a name",
		Long:    "Show what the cache holds for a name, and the NSEC records from which it would infer an answer.",
		Example: "  sotto ctl cache www.example.com AAAA\n  sotto ctl cache --tree .",
		Args:    takes(1, 2, "write a name, such as www.example.com"),
	}
	var query admin.CacheQuery
	cmd.Flags().BoolVar(&query.Tree, "tree", false, "show the names below NAME too")
	cmd.Flags().IntVar(&query.Limit, "limit", 1000, "show `N` entries at most")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q, err := questionArgs(args)
		if err != nil {
			return err
		}
		query.Name = q.Name
		if len(args) == 2 {
			query.Type = q.Type
		}
		return call(c, cmd, admin.ShowCache, query, showCache)
	}
	return cmd
}

func showCache(w io.Writer, report admin.CacheReport) {
	for _, e := range report.Entries {
		life := fmt.Sprintf("%ds left", e.TTL)
		if e.TTL <= 0 {
			life = fmt.Sprintf("stale for %ds", -e.TTL)
		}
		if e.Subnet != "" {
			life += ", client subnet " + e.Subnet
		}
		fmt.Fprintf(w, "%s %s: %s, %s, %s\n", e.Name, e.Type, e.Kind, e.Status, life)
		indent(w, e.Reason)
		indent(w, e.Records...)
	}
	if report.Truncated {
		fmt.Fprintln(w, "There are more entries; raise --limit to see them.")
	}
	if r := report.Inferred; r != nil {
		fmt.Fprintf(w, "%s %s: %s, inferred from these cached records; `sotto ctl flush %[1]s` drops them\n", r.Name, r.Type, outcome(*r))
		indent(w, append(r.Answer, r.Authority...)...)
	} else if len(report.Entries) == 0 {
		fmt.Fprintln(w, "nothing is cached")
	}
}

func outcome(r admin.Reply) string {
	if r.Rcode == "NOERROR" && len(r.Answer) == 0 {
		return "NODATA"
	}
	return r.Rcode
}

func indent(w io.Writer, lines ...string) {
	for _, line := range lines {
		if line != "" {
			fmt.Fprintln(w, " ", line)
		}
	}
}
