package admin

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

//go:embed page
var page embed.FS

// contentPolicy admits the page's own files and nothing else, and forbids turning text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// A Source is the resolver that a [Site] shows.
type Source interface {
	Ready() bool
	Counters() Counters
	Status() Status
	Trace(context.Context, TraceRequest) (Trace, error)
	Chores() Chores
	ShowsPageTo(netip.Addr) bool
	Page() Page
}

// A Page is what governs the page at one moment.
type Page struct {
	Names       []dnswire.Name // by which it may be opened
	Credentials Credentials
	Now         time.Time
	Log         *zap.Logger
}

// A Site is what is served at the admin address.
type Site struct {
	http.Handler
	source   Source
	created  time.Time
	samples  samples
	sessions *sessions
}

// NewSite serves metrics and health to all, the status page to those who may see it, and to each
// device the page of its own blocks, if that is on.
func NewSite(source Source) *Site {
	s := &Site{source: source, created: time.Now(), sessions: newSessions()}
	files, _ := fs.Sub(page, "page") // the name is valid
	forAdmins := http.NewServeMux()
	forAdmins.Handle("GET /", http.FileServerFS(files))
	s.routeAPI(forAdmins)
	forDevices := http.NewServeMux()
	s.routeSiteBroken(forDevices, files)

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metricsHandler(source.Counters))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("/", s.guard(forAdmins, s.admitAdmin))
	mux.Handle("/broken/", s.guard(forDevices, s.admitDevice))
	s.Handler = mux
	return s
}

// Record takes the samples for the charts, until ctx ends.
func (s *Site) Record(ctx context.Context) {
	for {
		s.samples.add(time.Since(s.created), s.source.Counters())
		select {
		case <-ctx.Done():
			return
		case <-time.After(sampleEvery):
		}
	}
}

func (s *Site) ready(w http.ResponseWriter, _ *http.Request) {
	if !s.source.Ready() {
		http.Error(w, "draining, stopping, waiting for a policy zone, or without a way out", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// guard keeps a page from those whom admit refuses, and from other sites in the browser of someone who may see it.
func (s *Site) guard(next http.Handler, admit func(*http.Request) error) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": contentPolicy, "Cross-Origin-Resource-Policy": "same-origin",
			"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin", "Cache-Control": "no-store",
		} {
			w.Header().Set(name, value)
		}
		switch err := admit(r); {
		case err != nil:
			http.Error(w, err.Error(), http.StatusForbidden)
		case !isOwnHost(r.Host, s.source.Page().Names):
			http.Error(w, "Open this page by its IP address, as localhost, or by a name in page.names.", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (s *Site) admitAdmin(r *http.Request) error {
	switch client := clientOf(r); {
	case client.IsValid() && s.source.ShowsPageTo(client):
		return nil
	case s.admitDevice(r) == nil:
		return fmt.Errorf("your address, %s, is not in access.status-page; if a site is broken, open /broken", client)
	default:
		return fmt.Errorf("your address, %s, is not in access.status-page", client)
	}
}

// clientOf returns the zero address, which no list allows, if the request has none.
func clientOf(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	return remote.Addr().Unmap().WithZone("")
}

// isOwnHost reports whether a Host header is one that no stranger could point at this server
// through the DNS, which would make the page part of the stranger's site.
func isOwnHost(header string, names []dnswire.Name) bool {
	host := (&url.URL{Host: header}).Hostname()
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	name, err := dnswire.ParseName(host)
	return err == nil && (name.String() == "localhost." || slices.Contains(names, name))
}
