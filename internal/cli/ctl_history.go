package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/history"
)

func (c *ctl) history() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history [--client CLIENT] [--blocked] [--failed] [NAME]",
		Short: "Show the latest queries whose names hold NAME, and what came of each",
		Long: "Show the latest queries whose names hold NAME, and what came of each. A NAME with a dot must begin\n" +
			"where a label does: example.com finds www.example.com, and not notexample.com.",
		Example: "  sotto ctl history --blocked --client 192.168.1.20\n  sotto ctl history example.com\n  sotto ctl history --erase",
		Args:    takes(0, 1, ""),
	}
	var q admin.HistoryQuery
	client, flags := bindClient(cmd, "only those of"), cmd.Flags()
	flags.BoolVar(&q.Blocked, "blocked", false, "only those that were blocked")
	flags.BoolVar(&q.Failed, "failed", false, "only those that failed")
	flags.IntVar(&q.Limit, "limit", 100, "show `N` at most")
	erase := flags.Bool("erase", false, "erase the whole history")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q.Name, q.Client = admin.ParseSearch(strings.Join(args, "")), *client
		switch {
		case q.Limit < 1 || q.Limit > history.MaxLimit:
			return usagef("--limit: write a number from 1 to %d", history.MaxLimit)
		case *erase && (len(args) > 0 || q != admin.HistoryQuery{Limit: q.Limit}):
			return usagef("--erase erases the whole history, so it takes no name and no filter")
		case *erase:
			return call(c, cmd, admin.EraseHistory, admin.None{}, func(w io.Writer, _ admin.None) { fmt.Fprintln(w, "erased") })
		}
		return call(c, cmd, admin.SearchHistory, q, showHistory)
	}
	return cmd
}

// showHistory ends with the latest query, as a log does.
func showHistory(w io.Writer, page history.Page) {
	if len(page.Queries) == 0 {
		fmt.Fprintln(w, "no such queries")
		return
	}
	if page.More {
		fmt.Fprintln(w, "There are older ones, which --limit shows.")
	}
	fmt.Fprintln(w, "TIME\tDEVICE\tNAME\tRESULT\tVIEW\tWAIT\tWHY")
	for _, e := range slices.Backward(page.Queries) {
		result, why := string(e.Result), e.Reason
		if e.Rcode != "NOERROR" && e.Result != history.Blocked {
			result += " " + e.Rcode
		}
		if e.List != "" {
			why = e.List + ": " + e.Rule
		}
		fmt.Fprintf(w, "%s\t%s\t%s %s\t%s\t%s\t%.0fms\t%s\n", e.Time.Local().Format(time.DateTime), describeClient(e.Client, e.Device),
			e.Name, e.Type, result, cmp.Or(e.View, "-"), e.Milliseconds, cmp.Or(why, "-"))
	}
}

func describeClient(address, device string) string {
	if device == "" {
		return address
	}
	return fmt.Sprintf("%s (%s)", device, address)
}
