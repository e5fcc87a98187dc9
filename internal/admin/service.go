package admin

import (
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/server"
	"github.com/sottodns/sotto/internal/top"
)

// The commands for those who run a large service.
const (
	ShowTop    Command[int, Top]    = "top" // takes the length of each list
	StartDrain Command[None, Drain] = "drain/start"
	StopDrain  Command[None, Drain] = "drain/stop"
)

// Top is estimates from a sample of the latest queries. Each list has the busiest first.
type Top struct {
	Seconds int64       `json:"seconds"` // that the next three cover
	Queries uint64      `json:"queries"`
	Clients []top.Count `json:"clients"`
	Names   []top.Count `json:"names"`

	FailureSeconds int64          `json:"failure_seconds"`
	FailingZones   []top.Count    `json:"failing_zones"`
	FloodedZones   []dnswire.Name `json:"flooded_zones"` // whose new names are held back now
}

// Drain says whether readiness has been turned off.
type Drain struct {
	Draining bool `json:"draining"`
}

func (out sink) service(c Counters) {
	out.flag("draining", "Whether readiness has been turned off, by a command or a signal.", c.Draining)
	for action, n := range c.Server.Limited {
		out.counter("rate_limited_total", "Queries over their client's rate limit.", n, "action", server.Action(action).String())
	}
	out.counter("udp_kernel_drops_total", "Datagrams that the kernel dropped before they could be read.", c.Listener.KernelDrops)
	out.counter("proxy_bad_headers_total", "Datagrams and connections from a proxy without a sound PROXY header.", c.Listener.BadHeaders)
	out.counter("upstream_shed_total", "Upstream queries not sent, for the limits on a zone or server.", c.Resolver.Shed)
	out.gauge("flooded_zones", "Zones whose new names are held back.", float64(len(c.Resolver.Flooded)))
	out.counter("dnstap_written_total", "Exchanges written as dnstap.", c.Tap.Written)
	out.counter("dnstap_dropped_total", "Exchanges dropped because the dnstap output was slow or gone.", c.Tap.Dropped)
	out.flag("dnstap_connected", "Whether the dnstap output is open.", c.Tap.Connected)
}
