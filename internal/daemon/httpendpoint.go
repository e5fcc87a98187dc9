package daemon

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/sockets"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// An httpEndpoint is the admin address or the control socket.
type httpEndpoint struct {
	admin.Endpoint
	asked  netip.AddrPort
	socket *sockets.Socket
	copies []net.Listener
	jobs   *backgroundJobs // nil until it serves
}

func newHTTPEndpoint(spec sockets.Spec, socket *sockets.Socket) (*httpEndpoint, error) {
	copies, err := socket.Listeners()
	if err != nil {
		socket.Release()
		return nil, err
	}
	return &httpEndpoint{Endpoint: admin.Endpoint{Kind: spec.Name, Address: copies[0].Addr().String()}, asked: spec.Addr, socket: socket, copies: copies}, nil
}

// serve also runs further jobs, for as long as it serves.
func (e *httpEndpoint) serve(h http.Handler, log *zap.Logger, jobs ...job) {
	for _, l := range e.copies {
		jobs = append(jobs, func(ctx context.Context) { admin.Serve(ctx, l, h, log) })
	}
	e.jobs = startJobs(log, jobs...)
}

// stopAccepting is immediate, so that the command after `sotto ctl upgrade` reaches the new process.
func (e *httpEndpoint) stopAccepting() {
	e.socket.Release()
	for _, l := range e.copies {
		l.Close()
	}
}

// finish gives the connections that were accepted the time to send their requests, and answers those.
func (e *httpEndpoint) finish() {
	time.Sleep(listener.Linger)
	e.jobs.stop()
}
