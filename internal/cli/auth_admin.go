package cli

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/auth/authority"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/metrics"
)

// serveAuthAdmin serves an authority's metrics and health at addr, until stop is called.
func serveAuthAdmin(addr netip.AddrPort, server *authority.Server, process func() metrics.Process, log *zap.Logger) (stop func(), err error) {
	l, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, fmt.Errorf("listen.admin: %w", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics.Handler(func(out *metrics.Set) {
		out.Process(process())
		server.Measure(out)
	}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := server.Ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	log.Info("listening", zap.String("kind", "admin"), zap.Stringer("address", l.Addr()))
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { admin.Serve(ctx, l, mux, log) })
	return func() {
		cancel()
		serving.Wait()
	}, nil
}
