package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/resolver"
)

// failuresShown is how many of the latest failures the status lists. Its JSON has them all.
const failuresShown = 5

func (c *ctl) status() *cobra.Command {
	return simpleCommand(c, "status", "Show how the resolver is doing, and what is wrong", admin.GetStatus, showStatus)
}

func showStatus(w io.Writer, s admin.Status) {
	fmt.Fprintf(w, "version\t%s\n", s.Version)
	fmt.Fprintf(w, "started\t%s\n", formatTime(s.Started))
	fmt.Fprintf(w, "settings\t%s\n", cmp.Or(s.File, "no file"))
	for _, e := range s.Listening {
		fmt.Fprintf(w, "listening\t%s (%s)\n", e.Address, e.Kind)
	}
	if !s.CertificateExpires.IsZero() {
		fmt.Fprintf(w, "certificate\tvalid until %s\n", formatTime(s.CertificateExpires))
	}
	validation := "off"
	if s.Validating {
		validation = "on"
	}
	fmt.Fprintf(w, "validation\t%s\nprivacy\t%s\n", validation, s.Privacy)
	q := s.Queries
	fmt.Fprintf(w, "queries\t%d: %d from the cache, %d blocked, %d failed; %d in flight\n", q.Total, q.Cached, q.Blocked, q.Failed, q.InFlight)
	fmt.Fprintf(w, "cache\t%d entries, %.1f of %.1f MiB\n", s.Cache.Entries, float64(s.Cache.Bytes)/(1<<20), float64(s.Cache.Limit)/(1<<20))
	fmt.Fprintf(w, "upstream\t%s\n", describeTraffic(s.Upstream))
	if s.HistoryDropped > 0 {
		fmt.Fprintf(w, "history\tlacks %d queries, which came too fast or could not be written\n", s.HistoryDropped)
	}
	for _, list := range s.Lists {
		fmt.Fprintf(w, "list\t%s\n", describeList(list))
	}
	for _, zone := range s.PolicyZones {
		fmt.Fprintf(w, "rpz\t%s\n", describePolicyZone(zone, s.Now))
	}
	for _, l := range s.LoggedClients {
		fmt.Fprintf(w, "logging\t%s\n", describeLoggedClient(l))
	}
	for _, f := range s.Failures[:min(len(s.Failures), failuresShown)] {
		fmt.Fprintf(w, "failed\t%s %s: %s; %s, for %s at %s\n", f.Name, f.Type, f.Reason, f.Error, describeClient(f.Client.String(), f.Device), formatTime(f.Time))
	}
	for _, problem := range s.Problems {
		fmt.Fprintf(w, "\n%s\n", problem.Advice)
	}
}

func describeList(l admin.List) string {
	text := fmt.Sprintf("%s: names: %d", l.List, l.Names)
	if l.Skipped > 0 {
		text += fmt.Sprintf(", lines skipped: %d", l.Skipped)
	}
	if !l.Updated.IsZero() {
		text += ", read " + formatTime(l.Updated)
	}
	if l.Error != "" {
		text += "; the latest attempt failed: " + l.Error
	}
	return text
}

func describePolicyZone(z admin.PolicyZone, now time.Time) string {
	text := fmt.Sprintf("%s: no copy yet", z.Zone)
	if !z.Updated.IsZero() {
		text = fmt.Sprintf("%s: serial %d, %d rules, %d hits, age %s", z.Zone, z.Serial, z.Rules, z.Hits, now.Sub(z.Updated).Round(time.Second))
	}
	if z.Skipped > 0 {
		text += fmt.Sprintf(", %d rules skipped", z.Skipped)
	}
	if z.Error != "" {
		text += "; the latest refresh failed: " + z.Error
	}
	return text
}

func describeTraffic(t resolver.Traffic) string {
	shares, total := admin.Shares(t)
	if total == 0 {
		return "no queries yet"
	}
	var parts []string
	for _, share := range shares {
		parts = append(parts, fmt.Sprintf("%.1f%% %s", 100*float64(share.Queries)/float64(total), share.Protection))
	}
	return fmt.Sprintf("%d queries: %s", total, strings.Join(parts, ", "))
}

func formatTime(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

func (c *ctl) reload() *cobra.Command {
	return simpleCommand(c, "reload", "Read the settings again, and keep the cache", admin.Reload, func(w io.Writer, r admin.Reloaded) {
		fmt.Fprintln(w, "reloaded")
		if len(r.NeedRestart) > 0 {
			fmt.Fprintln(w, "These take effect only after a restart:", strings.Join(r.NeedRestart, ", "))
		}
	})
}

func (c *ctl) upstreams() *cobra.Command {
	return simpleCommand(c, "upstreams", "List the servers asked lately, and how the queries were protected", admin.ListUpstreams, showUpstreams)
}

func showUpstreams(w io.Writer, u admin.Upstreams) {
	fmt.Fprintln(w, describeTraffic(u.Sent))
	if len(u.Servers) > 0 {
		fmt.Fprintln(w, "\nSERVER\tTRANSPORT\tRTT\tFAILURES\tSEALED\tTLS\tHTTPS\tQUIC\tCLEAR")
	}
	for _, s := range u.Servers {
		rtt := "-"
		if s.Milliseconds > 0 {
			rtt = fmt.Sprintf("%.1fms", s.Milliseconds)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\t%d\n",
			s.Address, s.Transport, rtt, s.Failures, s.Sent.Sealed, s.Sent.TLS, s.Sent.HTTPS, s.Sent.QUIC, s.Sent.Clear)
	}
}
