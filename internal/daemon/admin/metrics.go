package admin

import (
	"net/http"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/localroot"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/serve/dnstap"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/metrics"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/latency"
	"github.com/sottodns/sotto/resolver"
)

// Counters is all that the metrics are made from. It holds no name that a client has asked for.
type Counters struct {
	Version      string
	Server       server.Stats
	Resolver     resolver.Stats
	Cache        Cache
	Lists        []List
	PolicyZones  []PolicyZone
	Panics       uint64
	Portal       bool
	ReloadFailed bool
	Shared       *sharedcache.Stats // nil without a shared cache
	LocalRoot    *localroot.Status  // nil without a local root
	Listener     listener.Stats
	Tap          dnstap.Stats
	History      history.Stats
	Draining     bool
	LogDropped   uint64

	Families, Forwarders []Exchanges
	NegativeAnchors      int
	MendedAnchors        int // those whose zones validate again
	RestartDue           bool
	WayOutDead           bool

	CertificateExpires time.Time // zero without a certificate
}

// Exchanges counts the questions that were put to the servers of one address family, or to one forwarder.
type Exchanges struct {
	With    string
	Results map[string]uint64 // by rcode, "other", "timeout" or "error"
	Latency latency.Counts    // of those with a reply
}

// Queries sums up the replies.
func (c Counters) Queries() Queries {
	q := Queries{InFlight: c.Server.InFlight}
	for _, r := range c.Server.Replies {
		q.Total += r.Count
		switch r.Source {
		case server.FromCache:
			q.Cached += r.Count
		case server.FromUpstream:
			q.Resolved += r.Count
		case server.FromBlocklist:
			q.Blocked += r.Count
		}
		if r.Rcode == "SERVFAIL" {
			q.Failed += r.Count
		}
	}
	return q
}

func metricsHandler(read func() Counters) http.Handler {
	return metrics.Handler(func(out *metrics.Set) { metricSet{out}.all(read()) })
}

// A metricSet adds the resolver's metrics to those of a scrape.
type metricSet struct{ *metrics.Set }

func (out metricSet) all(c Counters) {
	out.Process(metrics.Process{
		Version: c.Version, Panics: c.Panics, LogDropped: c.LogDropped, CertificateExpires: c.CertificateExpires, ReloadFailed: c.ReloadFailed,
	})
	out.Flag("restart_due", "Whether some changed setting takes effect only after a restart.", c.RestartDue)
	out.Flag("way_out_dead", "Whether readiness fails because the way out has been dead for readiness.max-outage.", c.WayOutDead)
	out.Gauge("negative_anchors", "Zones in which validation is turned off.", float64(c.NegativeAnchors))
	out.Gauge("negative_anchors_mended", "Negative trust anchors whose zones validate again.", float64(c.MendedAnchors))
	out.Flag("portal_active", "Whether portal mode is on.", c.Portal)
	out.Flag("draining", "Whether readiness has been turned off, by a command or a signal.", c.Draining)
	out.Gauge("cache_entries", "Entries in the cache.", float64(c.Cache.Entries))
	out.Gauge("cache_bytes", "Memory that the cache holds.", float64(c.Cache.Bytes))
	out.Gauge("cache_limit_bytes", "Memory that the cache may hold.", float64(c.Cache.Limit))
	out.clients(c.Server)
	out.replies(c.Server)
	out.upstreams(c.Resolver)
	for _, family := range c.Families {
		out.exchanges("upstream", "other servers", "family", family)
	}
	for _, forwarder := range c.Forwarders {
		out.exchanges("forwarder", "a forwarder", "forwarder", forwarder)
	}
	out.sharedCache(c.Shared)
	out.localRoot(c.LocalRoot)
	out.Sockets(c.Listener)
	out.dnstap(c.Tap)
	out.Counter("history_written_total", "Queries written to the history.", c.History.Written)
	out.Counter("history_dropped_total", "Queries left out of the history, because they came too fast or could not be written.", c.History.Dropped)
	for _, list := range c.Lists {
		out.list(list)
	}
	for _, zone := range c.PolicyZones {
		out.policyZone(zone)
	}
}

func (out metricSet) clients(s server.Stats) {
	for _, r := range s.Replies {
		out.Counter("queries_total", "Replies to clients.", r.Count, "transport", r.Protocol.String(), "source", r.Source.String(), "rcode", r.Rcode)
	}
	out.Counter("strangers_total", "Queries from clients that may not ask, whether refused or dropped.", s.Prohibited)
	for action, n := range s.Limited {
		out.Counter("rate_limited_total", "Queries over their client's rate limit.", n, "action", server.Action(action).String())
	}
	out.Gauge("queries_in_flight", "Queries that are waiting for the network.", float64(s.InFlight))
	out.Histogram("resolution_seconds", "Time to answer the queries that could not be answered at once.", s.Waits)
}

// replies breaks down what queries_total counts. Each way has a metric of its own, or the series would multiply.
func (out metricSet) replies(s server.Stats) {
	for _, r := range s.Views {
		out.Counter("view_queries_total", "Replies to the clients of a view.", r.Count, "view", r.View, "source", r.Source.String())
	}
	for _, r := range s.Listeners {
		out.Counter("listener_queries_total", "Replies at an address.", r.Count, "listener", r.Listener.String(), "transport", r.Protocol.String())
	}
	for rrtype, n := range s.Types {
		out.Counter("query_types_total", "Replies, by the type asked for.", n, "type", rrtype)
	}
	for _, verdict := range []dnswire.Status{dnswire.Secure, dnswire.Insecure, dnswire.Bogus} {
		out.Counter("dnssec_answers_total", "Replies, by what validation made of their data.", s.Verdicts[verdict], "verdict", verdict.String())
	}
	for code, n := range s.Failures {
		out.Counter("failures_total", "SERVFAIL replies, by extended error.", n, "ede", strconv.Itoa(code), "error", dns.ExtendedErrorCodeToString[uint16(code)])
	}
	out.Counter("stale_answers_total", "Replies made from expired data.", s.Stale)
	out.Gauge("worst_zone_failures", "Failures and stale answers in the last minute, in the zone that had most.", s.WorstZone)
	out.Histogram("answer_seconds", "Time from reading a query to making its reply, for all replies.", s.Latency)
}

func (out metricSet) exchanges(prefix, whom, label string, x Exchanges) {
	for result, n := range x.Results {
		out.Counter(prefix+"_exchanges_total", "Questions put to "+whom+", by how they ended.", n, label, x.With, "result", result)
	}
	out.Histogram(prefix+"_reply_seconds", "Time that replies from "+whom+" took.", x.Latency, label, x.With)
}

func (out metricSet) upstreams(s resolver.Stats) {
	shares, _ := Shares(s.Sent)
	for _, share := range shares {
		out.Counter("upstream_queries_total", "Queries sent to other servers.", share.Queries, "protection", share.Protection)
	}
	out.Counter("upstream_timeouts_total", "Upstream queries that got no reply.", s.Timeouts)
	out.Counter("upstream_mismatched_replies_total", "Packets ignored for not being the reply: strays and forgeries.", s.Mismatched)
	out.Counter("covert_records_dropped_total", "Covert records that servers sent, and that were dropped.", s.CovertDropped)
	out.Counter("prefetches_total", "Answers refreshed before they expired.", s.Prefetches)
	out.Counter("dnssec_log_only_total", "Answers that failed validation, and were given because of dnssec.log-only.", s.BogusAnswers)
	out.Counter("error_reports_total", "Failures reported to a zone's agent.", s.ErrorReports)
	out.Counter("upstream_shed_total", "Upstream queries not sent, for the limits on a zone or server.", s.Shed)
	out.Gauge("flooded_zones", "Zones whose new names are held back.", float64(len(s.Flooded)))
	out.Flag("intercepted", "Whether port 53 looks intercepted.", s.Intercepted)
	out.Flag("fallback_active", "Whether the fallback forwarders are in use.", s.FallingBack)
}

func (out metricSet) dnstap(s dnstap.Stats) {
	out.Counter("dnstap_written_total", "Exchanges written as dnstap.", s.Written)
	out.Counter("dnstap_dropped_total", "Exchanges dropped because the dnstap output was slow or gone.", s.Dropped)
	out.Flag("dnstap_connected", "Whether the dnstap output is open.", s.Connected)
}

func (out metricSet) sharedCache(s *sharedcache.Stats) {
	if s == nil {
		return
	}
	out.Flag("shared_cache_up", "Whether the shared cache is being read.", s.Up)
	for result, n := range map[string]uint64{"hit": s.Hits, "miss": s.Misses, "rejected": s.Rejected, "late": s.Late, "skipped": s.Skipped} {
		out.Counter("shared_cache_reads_total", "Look-ups in the shared cache.", n, "result", result)
	}
	for result, n := range map[string]uint64{"written": s.Written, "dropped": s.Dropped} {
		out.Counter("shared_cache_writes_total", "Answers offered to the shared cache.", n, "result", result)
	}
}

func (out metricSet) localRoot(s *localroot.Status) {
	if s == nil {
		return
	}
	out.Flag("local_root_active", "Whether the local copy of the root is in use.", s.Err == nil)
	out.Gauge("local_root_serial", "The serial of the local copy of the root; 0 if there is none.", float64(s.Serial))
	out.Gauge("local_root_expiry_timestamp_seconds", "When that copy runs out unless it is refreshed.", float64(max(s.Expires.Unix(), 0)))
}

func (out metricSet) list(l List) {
	out.Gauge("blocklist_names", "Names that a list blocks.", float64(l.Names), "list", l.List)
	out.Gauge("blocklist_skipped_lines", "Lines of a list that could not be used.", float64(l.Skipped), "list", l.List)
	out.Gauge("blocklist_updated_timestamp_seconds", "When a list was last read with success; 0 if never.", float64(max(l.Updated.Unix(), 0)), "list", l.List)
	out.Flag("blocklist_failing", "Whether the latest attempt to read a list failed.", l.Error != "", "list", l.List)
}

func (out metricSet) policyZone(z PolicyZone) {
	zone := z.Zone.String()
	out.Gauge("rpz_serial", "The serial of a policy zone.", float64(z.Serial), "zone", zone)
	out.Gauge("rpz_rules", "Rules in a policy zone.", float64(z.Rules), "zone", zone)
	out.Gauge("rpz_skipped_rules", "Rules of a policy zone that could not be used.", float64(z.Skipped), "zone", zone)
	out.Counter("rpz_hits_total", "Queries that set off a rule of a policy zone.", z.Hits, "zone", zone)
	out.Gauge("rpz_updated_timestamp_seconds", "When a policy zone was read, or last confirmed by a primary; 0 if never.", float64(max(z.Updated.Unix(), 0)), "zone", zone)
	out.Flag("rpz_failing", "Whether no primary answered the latest refresh of a policy zone.", z.Error != "", "zone", zone)
}
