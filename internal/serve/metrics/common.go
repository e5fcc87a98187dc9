package metrics

import (
	"time"

	"github.com/sottodns/sotto/internal/serve/listener"
)

// A Process is what the resolver and the authority both say of themselves.
type Process struct {
	Version            string
	Panics, LogDropped uint64
	CertificateExpires time.Time // zero without a certificate
	ReloadFailed       bool
}

// Process adds the metrics of p.
func (out *Set) Process(p Process) {
	out.Gauge("build_info", "Always 1.", 1, "version", p.Version)
	out.Counter("panics_total", "Faults in sotto that it survived.", p.Panics)
	out.Counter("log_dropped_total", "Log lines dropped because standard error was slow or gone.", p.LogDropped)
	out.Gauge("certificate_expiry_timestamp_seconds", "When the serving certificate expires; 0 if there is none.", float64(max(p.CertificateExpires.Unix(), 0)))
	out.Flag("reload_failed", "Whether the latest reload failed.", p.ReloadFailed)
}

// Sockets adds the metrics of the listeners.
func (out *Set) Sockets(s listener.Stats) {
	out.Counter("udp_kernel_drops_total", "Datagrams that the kernel dropped before they could be read.", s.KernelDrops)
	out.Counter("proxy_bad_headers_total", "Datagrams and connections from a proxy without a sound PROXY header.", s.BadHeaders)
	out.Gauge("connections", "Clients' connections that are open.", float64(s.Connections.Open))
	out.Gauge("connections_limit", "Connections that may be open at once.", float64(s.Connections.Limit))
	out.Counter("connections_accepted_total", "Clients' connections that were let in.", s.Connections.Admitted)
	out.Counter("connections_dropped_total", "Connections turned away or closed for lack of room.", s.Connections.Dropped)
}
